"""simstudy smooth: its arguments."""

import argparse
from pathlib import Path
from typing import NoReturn

from simstudy.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(command: str, arguments: list[str]) -> None:
    about = "Smooth y against x, and write x, estimate, lower and upper as CSV. Notes go to standard error."
    parser = _Parser(f"simstudy {command}", description=about, allow_abbrev=False)
    parser.add_argument("file", nargs="?", default="-", help="a CSV, TSV or xlsx file; - or nothing for standard input")
    parser.add_argument("--x", required=True, metavar="COLUMN", help="numbers, dates or times")
    parser.add_argument("--y", required=True, metavar="COLUMN")
    parser.add_argument("--weights", metavar="COLUMN", help="a weight for each row")

    fit = parser.add_argument_group("the fit").add_argument
    fit(
        "--estimator",
        default="average",
        choices=("average", "plus", "minus", "ch", "ht"),
        help="variance-reduced (average, the default; plus; minus), Choi-Hall (ch) or local linear (ht)",
    )
    fit("--delta", help="the distance between nodes, in bandwidths, or auto (default: 1)")
    fit(
        "--bandwidth",
        default="plugin",
        help="a number, a duration such as 7days, or plugin (default), rule_of_thumb, cv, local, risk",
    )
    fit("--kernel", default="epanechnikov", help="epanechnikov (default), uniform, normal or biweight")
    fit("--level", type=float, default=0.95, help="of the pointwise intervals (default: 0.95)")
    fit("--interval", default="corrected", choices=("corrected", "plain", "paper"), help="the default allows for bias")

    output = parser.add_argument_group("the output")
    where = output.add_mutually_exclusive_group().add_argument
    where("--points", type=int, default=401, metavar="N", help="equally spaced points to evaluate at (default: 401)")
    where("--at", metavar="X,X,...", help="these points instead, or `data` for every x in the file")
    output.add_argument("-o", "--output", type=Path, metavar="FILE", help="instead of standard output")
    output.add_argument("--plot", type=Path, metavar="FILE", help="draw the data, curve and band: .png, .pdf or .svg")

    reading = parser.add_argument_group("where the file is ambiguous").add_argument
    reading("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    reading("--dates", choices=("dmy", "mdy", "ymd", "none"), help="the order within dates; none if x holds numbers")
    reading("--sheet", help="default: the first sheet that has the columns")
    reading("--encoding", help="default: detected")
    # argparse would take a list that starts with a negative number for an option.
    if "--at" in arguments[:-1]:
        at = arguments.index("--at")
        arguments = [*arguments[:at], f"--at={arguments[at + 1]}", *arguments[at + 2 :]]
    options = parser.parse_args(arguments)
    for name in ("x", "y", "weights", "sheet"):  # in an ASCII locale, other letters arrive as escaped bytes
        if typed := getattr(options, name):
            setattr(options, name, typed.encode(errors="surrogateescape").decode(errors="replace"))

    from simstudy.cli.smooth_file import smooth_file

    smooth_file(options)
