"""simstudy table."""

import argparse
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import Parser
from simstudy.errors import InputError

SUMMARY = "tabulate stored results, for the terminal, LaTeX, Markdown or CSV"
EXAMPLE = "simstudy table results/study --measures bias,coverage --rows n --columns method --output table.tex"
_DETAILS = """\
Any factor or swept key, `method` and `measure` can go in the rows or the columns. A factor that has several levels and
no place is added to the rows, so nothing is dropped or averaged. Several folders are told apart by the factor `study`.
The LaTeX fits an A4 page. It looks best with the package booktabs, and a table of several pages needs longtable."""


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE, _DETAILS)
    parser.add_argument(
        "words", nargs="+", metavar="FOLDER|KEY=VALUE", help="results folders, and filters such as n=100"
    )
    names = {"type": _split_names, "action": "extend", "metavar": "NAME,NAME"}
    parser.add_argument("--measures", "--measure", help="by default, the usual few", **names)  # type: ignore[arg-type]
    parser.add_argument("--rows", help="the factors along the rows", **names)  # type: ignore[arg-type]
    parser.add_argument("--columns", help="the factors along the columns", **names)  # type: ignore[arg-type]
    add_comparison_options(parser)
    parser.add_argument("--best", metavar="NAME", help="name the best level of this factor, or the best `method`")
    parser.add_argument("--digits", type=int, help="decimals; by default, as many as the standard errors support")
    parser.add_argument("--caption", help="the caption, as plain text")
    parser.add_argument("--label", help="the label for LaTeX's \\ref")
    parser.add_argument("--output", "-o", type=Path, help="a .tex, .md, .csv, .html or .txt file; by default, print it")
    options = parser.parse_with_keys(arguments)

    from simstudy.results.interface import load
    from simstudy.results.tables import checked_suffix, results_table

    if options.output:
        checked_suffix(options.output)
    folders, filters = split_folders_and_filters(options.words)
    results = load(folders[0] if len(folders) == 1 else folders)
    filters |= comparison_of(options)
    table = (
        _best(results, options, filters)
        if options.best
        else results_table(
            results,
            options.measures,
            options.rows,
            options.columns,
            options.digits,
            options.caption,
            options.label,
            filters,
            raw_names=options.output is None,
        )
    )
    if options.output:
        table.save(options.output)
        say_written(options.output)
    else:
        print(table)


def say_written(table: Path) -> None:
    from simstudy.results.latex import needed_packages

    print(f"Table: {table}")
    if table.suffix.lower() == ".tex":
        print(needed_packages(table.read_text(encoding="utf-8")))


def add_comparison_options(parser: Parser) -> None:
    for flag, words in (("--ratio-to", "divide each value by"), ("--difference-from", "subtract from each value")):
        help = f"{words} the one at this level; give it again for a further key"
        parser.add_argument(flag, action="append", metavar="KEY=VALUE", help=help)


def comparison_of(options: argparse.Namespace) -> dict[str, object]:
    """The filter `ratio_to` or `difference_from` that the options ask for."""
    found: dict[str, object] = {}
    for name in ("ratio_to", "difference_from"):
        if words := getattr(options, name):
            if not all("=" in word for word in words):
                raise InputError(f"--{name.replace('_', '-')} takes KEY=VALUE, such as method=median.")
            found[name] = {key: read_levels(text) for key, text in (word.split("=", 1) for word in words)}
    return found


def _best(results: Any, options: argparse.Namespace, filters: dict[str, object]) -> Any:
    from simstudy.results.findings import best_table
    from simstudy.results.long_table import main_measure

    if options.rows or options.columns or comparison_of(options) or len(options.measures or ()) > 1:
        raise InputError("--best takes one measure and filters, and has its own rows and columns.")
    measure = options.measures[0] if options.measures else filters.pop("measure", None)
    measure = measure or main_measure(results)
    table = best_table(results.best(options.best, measure, **filters), options.best, str(measure))
    return replace(table, caption=options.caption or table.caption, label=options.label or "")


def split_folders_and_filters(words: list[str]) -> tuple[list[str], dict[str, object]]:
    """Tell the folders from the filters KEY=VALUE, whose value may be a list such as 50,100 or [50,100]."""
    folders, filters = [], {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals or Path(word).expanduser().is_dir():  # a job's folder has = in its name
            folders.append(word)
        else:
            filters[key] = read_levels(text)
    if not folders:
        raise InputError("Give the results folder, as in `simstudy table results/study`.")
    return folders, dict(filters)


def read_levels(text: str) -> object:
    # A comma inside round brackets belongs to a level, such as (10, 30) or N(0, 1).
    words = [word.strip(" '\"") for word in re.split(r",(?![^(]*\))", text.removeprefix("[").removesuffix("]"))]
    levels = [_read_level(word) for word in words]
    return levels[0] if len(levels) == 1 else levels


def _read_level(word: str) -> object:
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    for read in (int, float):
        with suppress(ValueError):
            return read(word)
    return word


def _split_names(text: str) -> list[str]:
    return [name for name in re.split(r"[\s,]+", text.strip("[]")) if name]
