"""What the first release's reports had: sections known by name alone, and figures that no file listed."""

import re
from pathlib import Path

# Under `report`, these names need no `function`.
NAMED_SECTIONS = {
    name: f"simstudy.papers.cheng_peng_wu_2007.{name}"
    for name in ("paper", "sensitivity", "asymptotics", "coverage", "bandwidth", "extensions")
}
_FIGURE_NAME = re.compile(r"(curves|efficiency|pointwise)_[a-z0-9_]*\.png")


def unlisted_figures(folder: Path) -> set[str]:
    """The standard figures that the first release drew in this folder."""
    return {f"figures/{path.name}" for path in folder.glob("figures/*") if _FIGURE_NAME.fullmatch(path.name)}
