"""simstudy table."""

import re
from contextlib import suppress
from pathlib import Path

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
    table = results_table(
        load(folders[0] if len(folders) == 1 else folders),
        options.measures,
        options.rows,
        options.columns,
        options.digits,
        options.caption,
        options.label,
        filters,
        raw_names=options.output is None,
    )
    if options.output:
        table.save(options.output)
        print(f"Table: {options.output}")
    else:
        print(table)


def split_folders_and_filters(words: list[str]) -> tuple[list[str], dict[str, object]]:
    """Tell the folders from the filters KEY=VALUE, whose value may be a list such as 50,100 or [50,100]."""
    folders, filters = [], {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals or Path(word).expanduser().is_dir():  # a job's folder has = in its name
            folders.append(word)
        else:
            filters[key] = _read_levels(text)
    if not folders:
        raise InputError("Give the results folder, as in `simstudy table results/study`.")
    return folders, dict(filters)


def _read_levels(text: str) -> object:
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
