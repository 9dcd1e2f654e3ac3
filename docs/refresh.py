"""Run the manual's examples, and rewrite the output and the pictures that follow them.

    python docs/refresh.py [PAGE ...]

The examples of a page run in order, in this process and in one new folder. The word after a block's opening fence says
what happens to the block:

    sh       Each line is a `simstudy` command, and is run.
    python   The code is run. The blocks of a page share their variables.
    text     The block holds what the example just above it printed on standard output.
    console  The block is not run, because it installs something, needs a cluster or takes minutes. Nor is `py`.

A block of any language whose first line is a comment with a file's name is saved as that file instead.
A picture `pictures/NAME.png` is a smaller copy of the file `NAME.png` that one of the page's examples wrote.
tests/test_docs.py runs the examples through the same code, and fails if a page is out of date.
"""

import contextlib
import io
import logging
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import matplotlib
import pandas as pd
from PIL import Image

from simstudy.cli.main import dispatch

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PICTURES = ROOT / "docs/pictures"
PICTURE_WIDTH = 900  # pixels

# An example, and the block of output that may follow it.
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python|yaml|r|csv)\n(?P<code>.*?)^```\n(?P<output>\n```text\n.*?^```\n)?", re.M | re.S
)
FILE_NAME = re.compile(r"# (\w+\.(?:py|yaml|R|csv))\n")
LONG_NUMBER = re.compile(r"\d+\.\d{9,}")
DURATION = re.compile(r"\b\d[\d.]* (?:ms|s|seconds?|min|minutes?)\b")


def run_examples(text: str) -> str:
    """Run a page's examples in the current folder, and return the page with what they printed."""
    shutil.copytree(ROOT / "results/reference", "results/reference")  # a reader's clone has this folder too
    variables = {"__name__": "__main__"}

    def run_example(example: re.Match[str]) -> str:
        language, code = example["language"], example["code"]
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), pd.option_context("display.width", 120, "display.max_columns", 20):
            if named := FILE_NAME.match(code):
                Path(named[1]).write_text(code, encoding="utf-8")
            elif language == "python":
                exec(code, variables)
            elif language == "sh":
                run_commands(code)
            else:
                raise ValueError(f"This block must start with a comment that names its file:\n{code}")
        block = f"```{language}\n{code}```\n"
        if output := tidy(printed.getvalue()):
            block += f"\n```text\n{output}\n```\n"
        return block

    return EXAMPLE.sub(run_example, text)


def run_commands(code: str) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if not words:
            continue
        if words[0] != "simstudy":
            raise ValueError(f"Only simstudy's commands can be run, so mark this block as `console`: {line}")
        # A command changes these, as it expects to have the process to itself.
        with mock.patch.dict(os.environ), mock.patch.dict(vars(logging.getLogger("simstudy"))):
            status = dispatch(words[1:])
        if status != 0:
            raise RuntimeError(f"This command ended with status {status}: {line}")


def tidy(output: str) -> str:
    """Make paths relative to the current folder, and remove the spaces at the ends of lines."""
    output = output.replace(f"{Path.cwd()}{os.sep}", "")
    output = re.sub(r"\bresults\\\S+", lambda path: path[0].replace("\\", "/"), output)  # as Windows prints them
    return "\n".join(line.rstrip() for line in output.splitlines()).strip("\n")


def comparable(text: str) -> str:
    """Hide what may differ between two correct runs: durations, and the last digits of unrounded numbers."""
    text = DURATION.sub("(a duration)", text)
    return LONG_NUMBER.sub(lambda number: f"{float(number[0]):.5g}", text)


def find_pictures(text: str) -> dict[str, Path]:
    """Return, for each picture that a page shows, the file that the page's examples wrote."""
    found = {}
    for name in re.findall(r"\((?:docs/)?pictures/([\w-]+\.png)\)", text):
        written = [path for path in Path().rglob(name) if "reference" not in path.parts]
        if len(written) != 1:
            raise ValueError(f"The examples must write one file called {name}, but they wrote {len(written)}.")
        found[name] = written[0]
    return found


def save_small_copy(source: Path, target: Path) -> None:
    with Image.open(source) as original:
        picture = original.convert("RGB")
    picture.thumbnail((PICTURE_WIDTH, 2 * PICTURE_WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    if not EXAMPLE.search(text):
        return
    print(f"Running the examples of {page.name}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = run_examples(text)
        for name, source in find_pictures(text).items():
            save_small_copy(source, PICTURES / name)
        for script in Path().glob("*.py"):  # the next page may have a module of the same name
            sys.modules.pop(script.stem, None)
    page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    matplotlib.use("agg")
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(chosen)
