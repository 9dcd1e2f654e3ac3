"""A part of the report."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd


@dataclass
class Section:
    title: str
    text: str = ""
    figures: dict[Path, str] = field(default_factory=dict)  # each with its caption
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by heading
    verdicts: bool = False  # such sections come first
