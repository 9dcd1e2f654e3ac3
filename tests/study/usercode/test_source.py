"""A function's fingerprint follows its source, and never a source that is not the one that runs."""

import ast
import linecache
import runpy

import pytest

from simstudy.study.usercode.fingerprints import fingerprint

ORIGINAL = """
import dataclasses, math
from typing import NamedTuple

@dataclasses.dataclass
class Settings:
    cut: float = 0.1

class Pair(NamedTuple):
    low: float
    high: float = 2

SCALE = 2

def helper(x, power=2):
    return [math.sqrt(v) ** power for v in x if v in {1, 4}]

def method(data):
    return f"{Pair(SCALE * sum(helper(data)), Settings().cut)!r:>{SCALE}}", any(v > 0 for v in data)
"""


@pytest.fixture
def load(tmp_path):
    def load(source, name="mine.py"):
        (tmp_path / name).write_text(source, encoding="utf-8")
        linecache.clearcache()
        return runpy.run_path(str(tmp_path / name), run_name="__main__")

    return load


def test_every_version_of_python_gives_this_hash(load):
    """Stored results are filed under such hashes. This one was seen under Python 3.11 and 3.14."""
    assert fingerprint(load(ORIGINAL)["method"]).code == "3a65fec81dd62895"


def test_comments_layout_names_and_places_do_not_count(load):
    edited = ORIGINAL.replace(
        "def method(data):", 'def other(): pass\ndef renamed(data: list) -> str:\n    "Doc."  # é'
    )
    edited = edited.replace("for v in x if", "\n        for v in (x)\n        if")
    assert fingerprint(load(edited, "moved.py")["renamed"]) == fingerprint(load(ORIGINAL)["method"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 2.0"),
        ("power=2", "power=3"),
        ("0.1", "0.2"),
        ("float = 2", "float = 3"),
        ("v > 0", "v >= 0"),
    ],
)
def test_an_edit_counts(load, old, new):
    assert fingerprint(load(ORIGINAL)["method"]) != fingerprint(load(ORIGINAL.replace(old, new))["method"])


def test_a_module_under_another_name_counts(load):
    first, second = (load(f"import {name} as m\nf = lambda x: m.sqrt(x)")["f"] for name in ("math", "cmath"))
    assert fingerprint(first).code != fingerprint(second).code


def test_lambdas_on_one_line(load):
    together = load("fs = [lambda x: x + 1, lambda x: x + 2, lambda x: lambda x: x + 3]")["fs"]
    found = [fingerprint(function).code for function in (*together, together[2](0))]
    alone = [fingerprint(load(f"def f(x):\n    return x + {k}", f"f{k}.py")["f"]).code for k in (1, 2, 3)]
    assert [found[0], found[1], found[3]] == alone and found[2] not in alone


def test_a_file_that_was_edited_after_its_import(load):
    old = load("def f(x):\n    return x + 1")["f"]
    before = fingerprint(old)
    commented = load("# A remark.\n\ndef f(x):\n    return x + 1")["f"]
    assert fingerprint(old) == fingerprint(commented) == before
    new = load("def f(x):\n    return x + 2")["f"]
    assert fingerprint(old) != fingerprint(new) != before


def test_code_without_source():
    first, same, other = (fingerprint(eval(f"lambda x: x + {k}")) for k in (1, 1, 2))
    assert first == same != other


def test_a_cell_of_a_notebook(load, monkeypatch):
    """IPython keeps a cell's text in linecache, and compiles each statement alone."""
    cell = "import math\ndef f(x):\n    return math.sqrt(x)\n"
    in_file = fingerprint(load(cell)["f"])
    monkeypatch.setitem(linecache.cache, "<cell>", (len(cell), None, cell.splitlines(True), "<cell>"))
    names = {"__name__": "__main__"}
    for statement in ast.parse(cell).body:
        exec(compile(ast.Module([statement], []), "<cell>", "exec"), names)
    assert fingerprint(names["f"]) == in_file


def test_the_versions_of_libraries_are_kept_apart(load, monkeypatch):
    function = load("from scipy import stats\ndef f(x):\n    return stats.iqr(x)")["f"]
    before = fingerprint(function)
    monkeypatch.setattr("simstudy.study.usercode.fingerprints.package_version", lambda package: "99")
    assert fingerprint(function).code == before.code
    assert fingerprint(function).libraries == {"numpy": "99", "scipy": "99"} != before.libraries
