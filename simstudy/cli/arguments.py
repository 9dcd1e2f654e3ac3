"""The argument parser that the commands share."""

import argparse
import difflib
import re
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

    def parse_with_keys(self, arguments: list[str]) -> argparse.Namespace:
        """Parse flags that are mixed with KEY=VALUE pairs. A key that is written as a flag gets a hint."""
        # argparse would take the value in `--ylim -1,1` for a flag.
        arguments = [f" {word}" if re.match(r"-[\d.].*,", word) else word for word in arguments]
        options, unknown = self.parse_known_intermixed_args(arguments)
        if not unknown:
            return options
        from simstudy.study.config.study_files import defaults

        flag, has_value, value = unknown[0].partition("=")
        key = flag.lstrip("-").replace("-", "_")
        following = arguments[arguments.index(unknown[0]) + 1 :]
        if not has_value:
            value = following[0] if following and "=" not in following[0] else "VALUE"
        top, dot, inner = key.partition(".")
        if nearest := difflib.get_close_matches(top, defaults(), n=1, cutoff=0.8):
            self.error(f"{flag} is not a flag. Give a study's keys without dashes: {nearest[0]}{dot}{inner}={value}")
        self.error(f"unrecognized arguments: {' '.join(unknown)}")
