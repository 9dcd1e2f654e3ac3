"""simstudy figure."""

import argparse
import logging
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import Parser
from simstudy.cli.plot import FIGURE_SUFFIXES, add_figure_options, check_files, write_with_options
from simstudy.cli.table import read_levels, say_written
from simstudy.errors import InputError
from simstudy.files import replacing

SUMMARY = "make one figure or table of a paper, simulating only the cells that it lacks"
EXAMPLE = "simstudy figure figure3 regression=sine n=250 --output figure3.pdf"
DETAILS = """\
of Cheng, Peng and Wu (2007):
  figure1, figure2    from the theory; kernel=[uniform,normal] chooses the kernels
  table1              the same, with level= and delta=; it is printed, unless --output is a .tex, .md or .csv file
  figure3             errors against h in one cell: regression=bimodal design=uniform k=1 n=100
                      whole_grid=true shows every h, and not only those near the best
  figure4             efficiency against n: regression=[bimodal,sine] design=uniform k=[0.5,1,2] n=[25,50,100,250,500]
                      for the normal designs, add design=[normal_centred,normal_standard]

Figures 3 and 4 take region=interior, and any key of `simstudy reproduce`, such as delta=[1,2] or replicates=200.
They use the results in out=results/paper, and add the missing cells to it. The report there is left as it is.
Their bars are two Monte Carlo standard errors on each side. A list such as k=[2,1] also sets the order.
To rename the legend's entry for ht, ch or average, give its label: "report.about.labels.ch=CH (1998)".
For another study, give its experiment= or its file, and a name from `simstudy list`.
"""
_TABLE_SUFFIXES = (".tex", ".md", ".csv")
_LABELS = "report.about.labels."

log = logging.getLogger("simstudy")


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, DETAILS)
    parser.add_argument("name", metavar="NAME", help="such as figure3 or table1")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="the cell, and other keys of the study")
    add_figure_options(parser, "NAME.pdf")
    options = parser.parse_with_keys(arguments)

    from simstudy.plot_style import house_style
    from simstudy.report.sections import needed_cells
    from simstudy.study.config.composition import keys
    from simstudy.workflow.regenerate import find_exhibit, regenerate

    typed = dict(word.lstrip("+~").split("=", 1) for word in options.overrides if "=" in word)
    # A word such as region=interior is no key of the study, but an option of the figure.
    own = {key: read_levels(typed.pop(key)) for key in list(typed) if key.isidentifier() and key not in keys()}
    config = _resolved_config([word for word in options.overrides if word.lstrip("+~").partition("=")[0] not in own])
    name, function = find_exhibit(options.name, config)
    # A wrong format should not cost a simulation, so a declared figure is taken at its name.
    is_figure = name.startswith("figure") and needed_cells(function) is not None
    check_files(options, FIGURE_SUFFIXES + (() if is_figure else _TABLE_SUFFIXES))
    with house_style(options.style):
        exhibit = regenerate(name, function, config, typed, own)
        _warn_of_unused_labels(exhibit, typed, config)
        _write(name, exhibit, options)


def figure_names(experiment: str) -> list[str]:
    """The names that this command takes for an experiment."""
    from simstudy.workflow.regenerate import exhibits

    return list(exhibits(_resolved_config([f"experiment={experiment}"])))


def _resolved_config(words: list[str]) -> dict[str, Any]:
    """The config for these words of a command line. Values with commas are a list, since a figure is not a sweep."""
    from simstudy.cli.overrides import prepared
    from simstudy.study.config import composition

    listed = [re.sub(r"^([\w.]+)=([\w.+-]+(?:,[\w.+-]+)+)$", r"\1=[\2]", word) for word in words]
    overrides = prepared(listed, "paper", [], False)
    return composition.resolve(composition.compose([str(override.input_line) for override in overrides]))


def _warn_of_unused_labels(exhibit: object, typed: Iterable[str], config: dict[str, Any]) -> None:
    """Say so if a label on the command line is nowhere in the figure, as happens when its name is mistyped."""
    from matplotlib.text import Text

    from simstudy.plot_style import text
    from simstudy.report.outputs import figure_in

    names = [key.removeprefix(_LABELS) for key in typed if key.startswith(_LABELS)]
    figure = figure_in(exhibit)
    if figure is None or not names:
        return
    words = " ".join(word for each in figure.findobj(Text) for word in each.get_text().split())
    for name in names:
        label = config["report"]["about"]["labels"].get(name)
        if isinstance(label, str) and text(label) not in words:
            log.warning("The figure shows nothing called %r, so that label is unused. --data lists the names.", name)


def _write(name: str, exhibit: object, options: argparse.Namespace) -> None:
    """Write a figure or a table. A section may give both, and then the output's suffix chooses."""
    import pandas as pd

    from simstudy.report.outputs import Exhibit, figure_in
    from simstudy.results.tables import Table

    output: Path | None = options.output
    wants_table = output is not None and output.suffix.lower() in _TABLE_SUFFIXES
    for each in exhibit if isinstance(exhibit, tuple) else [exhibit]:
        content: Any = each.content if isinstance(each, Exhibit) else each
        if (figure := figure_in(each)) is not None and not wants_table:
            return write_with_options(figure, output or Path(f"{name}.pdf"), options)
        if isinstance(content, pd.DataFrame | pd.Series | Table) and (wants_table or output is None):
            return _write_table(name, each, output)
    wanted = "a table" if wants_table else "a figure"
    raise InputError(f"{name} is not {wanted}. A figure is written as .pdf or .png, and a table as .tex, .md or .csv.")


def _write_table(name: str, table: object, output: Path | None) -> None:
    """Write the same file as the report has, or print the table."""
    from simstudy.report.outputs import write_output

    with tempfile.TemporaryDirectory() as folder:
        write_output("", name, "", table, Path(folder))
        contents = Path(folder, name + (output.suffix.lower() if output else ".md")).read_bytes()
    if output is None:
        print(contents.decode(), end="")
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as partial:
        partial.write_bytes(contents)
    say_written(output)
