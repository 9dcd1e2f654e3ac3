"""The built-in measures in words."""

from typing import NamedTuple

from simstudy.study import measures
from simstudy.study.measures import main_measures

__all__ = ["MEASURES", "main_measures", "measure"]


class Words(NamedTuple):
    title: str
    meaning: str = ""
    ideal: float | None = None


def measure(name: str) -> Words:
    found = measures.describe(name)
    return Words(found.label, found.description, found.reference)


MEASURES = {name: measure(name) for name in measures.MEASURES}
