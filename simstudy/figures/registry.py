"""The registry of plots. To add a plot, write one subclass of `Plot` in plots.py or special.py, and register it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from simstudy.results.labels import Labels
from simstudy.results.stored import StoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PlotRequest:
    """What a plot is asked to draw."""

    results: StoredResults
    where: Mapping[str, Any] = field(default_factory=dict)  # the filters
    roles: Mapping[str, list[str]] = field(default_factory=dict)  # the names that the user gave as x, y, hue, col, row
    ax: "Axes | None" = None
    labels: Labels = field(default_factory=dict)  # besides the study's own
    for_report: bool = False  # whether the figure must be quick to draw, and so may show fewer cells


class Plot:
    """A kind of plot, as `Results.plot(name)` draws it. `draw` raises `NotRun` if the study has nothing to show."""

    name: ClassVar[str]
    study_kinds: ClassVar[tuple[str, ...]] = ("curves", "estimands")
    takes_roles: ClassVar[bool] = False  # whether it accepts x, y, hue, col, row and ax
    followed_by: ClassVar[tuple[str, ...]] = ()  # the further plots of a report that opens with this one
    caption: ClassVar[str] = ""  # a heading and a line about it; for the report

    def draw(self, request: PlotRequest) -> "Figure":
        raise NotImplementedError

    def in_report(self, request: PlotRequest) -> Iterator[tuple[str, str, PlotRequest]]:
        """The file name, caption and request of each figure of this kind that a report gets."""
        if self.caption:
            yield self.name, self.caption, request


PLOTS: dict[str, Plot] = {}


def register(plot: type[Plot]) -> type[Plot]:
    PLOTS[plot.name] = plot()
    return plot
