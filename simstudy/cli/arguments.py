"""The argument parser that the commands share."""

import argparse
from typing import NoReturn

from simstudy.errors import InputError


class Parser(argparse.ArgumentParser):
    """A command's parser. Its help ends with the example, and a mistake raises an `InputError` of one line."""

    def __init__(self, command: str, summary: str, example: str, details: str = "") -> None:
        super().__init__(
            f"simstudy {command}",
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  {example}\n\n{details}".rstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")
