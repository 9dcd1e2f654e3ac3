"""The checked data of a fit, and the conversion of new x to the same units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.errors import InputError
from simstudy.smoothing.inputs import Axis, Support, columns, require_distinct, row_frequencies, row_weights, single

# A point is far out if it lies beyond the support by this share of the support's length.
_EXTRAPOLATION_MARGIN = 0.5
MAX_EXPANDED_ROWS = 20_000_000
_BY_ROW = ("y", "weight", "frequency", "exposure", "entry", "covariates")


@dataclass(frozen=True)
class FitData:
    """A private copy of the rows with positive weight, as floats and in the order given.

    Attributes
    ----------
    x : ndarray
        A vector; or for several columns, an array with a row for each. Times are in seconds.
    y : ndarray or None
        None for a density.
    weight : ndarray or None
        Relative precisions, with mean 1. None if they are equal.
    frequency : ndarray or None
        How many observations each row stands for. None if that is 1.
    exposure, entry, covariates : ndarray or None
        Further columns, for the fits that take them.
    axes : tuple of Axis
        For each column of x, how the user's values map to floats.
    extents, supports : tuple of (low, high)
        For each column of x, its range and the range that the fit covers.
    names : tuple of str
        The columns as messages call them.
    """

    x: np.ndarray
    y: np.ndarray | None
    axes: tuple[Axis, ...]
    extents: tuple[Support, ...]
    supports: tuple[Support, ...]
    names: tuple[str, ...]
    labels: tuple[str, ...] | None = None  # those of a frame's columns
    weight: np.ndarray | None = None
    frequency: np.ndarray | None = None
    exposure: np.ndarray | None = None
    entry: np.ndarray | None = None
    covariates: np.ndarray | None = None

    @property
    def response(self) -> np.ndarray:
        """The values of y. It is an error if there are none."""
        if self.y is None:
            raise InputError("y is missing; pass one value for each row.")
        return self.y

    @property
    def total_weight(self) -> np.ndarray | None:
        """Each row's weight times its frequency, or None if that is 1 for every row."""
        if self.weight is None:
            return self.frequency
        if self.frequency is None:
            return self.weight
        return self.weight * self.frequency

    def written_out(self) -> "FitData":
        """Return the same data with each row repeated as often as its frequency says."""
        if self.frequency is None:
            return self
        if self.frequency.sum() > MAX_EXPANDED_ROWS:
            raise InputError(
                f"frequency adds up to {self.frequency.sum():,.0f} rows, and this fit must write them out, for which "
                f"the limit is {MAX_EXPANDED_ROWS:,}. Pass the counts as sample_weight, with a bandwidth."
            )
        rows = np.repeat(np.arange(self.frequency.size), self.frequency.astype(int))
        return replace(self.select(rows), frequency=None)

    def select(self, rows: np.ndarray) -> "FitData":
        """Return some of the rows, with the same axes and supports."""
        chosen = {name: values[rows] for name in _BY_ROW if (values := getattr(self, name)) is not None}
        return replace(self, x=self.x[..., rows], **chosen)

    def columns_like(self, x: ArrayLike) -> list[pd.Series]:
        """Return the columns of a new x in the fitted order. A frame must have the same names as the fitted frame."""
        labels = frame_labels(x)
        if labels and self.labels and set(labels) != set(self.labels):
            raise InputError(
                f"The feature names should match those that were passed during fit: x has {list(labels)}, but the "
                f"fit had {list(self.labels)}. Rename the columns, or pass an array."
            )
        table = columns(x, "x")
        if len(self.names) == 1:
            return [single(table, "x")]
        if len(table) != len(self.names):
            raise InputError(
                f"x has {len(table)} column(s) but the fit had {len(self.names)}; pass the same columns. "
                "Reshape your data with x.reshape(1, -1) if it is a single point."
            )
        names = tuple(column.name for column in table)
        if names != self.names and set(names) == set(self.names):
            return [table[names.index(name)] for name in self.names]
        return table

    def encode(self, table: list[pd.Series]) -> np.ndarray:
        """Convert the columns to floats, in an array that is shaped like x."""
        rows = [axis.encode(column) for axis, column in zip(self.axes, table, strict=True)]
        return rows[0] if len(rows) == 1 else np.array(rows)

    def x_as_given(self) -> np.ndarray:
        """Return a copy of x in the user's units. Several columns come as floats, with a row for each observation."""
        return self.axes[0].decode(self.x) if self.x.ndim == 1 else self.x.T.copy()


def frame_labels(x: object) -> tuple[str, ...] | None:
    """Return a frame's column names if all of them are strings, which is when scikit-learn keeps them."""
    labels = tuple(getattr(x, "columns", ()))
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def far_extrapolation(at: np.ndarray, data: FitData) -> str | None:
    """Return a warning message if some of the points lie far beyond the support, and None otherwise."""
    for points, (low, high), axis, name in zip(np.atleast_2d(at), data.supports, data.axes, data.names, strict=False):
        margin = _EXTRAPOLATION_MARGIN * (high - low)
        if far := np.count_nonzero((points < low - margin) | (points > high + margin)):
            return (
                f"{far} of the {points.size} points lie far beyond the data, whose {name} runs from {axis.show(low)} "
                f"to {axis.show(high)}. The fit at the end is only continued there; do not rely on this extrapolation."
            )
    return None


def read_data(
    table: list[pd.Series],
    y: np.ndarray | None,
    sample_weight: ArrayLike | None,
    frequency: ArrayLike | None,
    support: Sequence | None,
    *,
    distinct: int = 2,
    default_support: Support | None = None,
    labels: tuple[str, ...] | None = None,
    **further: np.ndarray | None,
) -> FitData:
    """Check the columns of x and the weights, drop the rows of zero weight, and determine the support.

    The caller has already checked `y` and the `further` columns. Each column of x must have at least `distinct`
    different values.
    """
    if not table or not len(table[0]):
        raise InputError("x is empty; pass at least two rows with distinct x.")
    axes = tuple(Axis.of(column) for column in table)
    encoded = [axis.encode_with_range(column) for axis, column in zip(axes, table, strict=True)]
    floats = [values for values, _ in encoded]
    x = floats[0] if len(floats) == 1 else np.array(floats)
    extents = tuple(extent for _, extent in encoded)
    names = tuple(str(column.name) for column in table)
    data = FitData(x, y, axes, extents, extents, names, labels, **further)
    data = _with_weights(data, sample_weight, frequency)

    rows = np.atleast_2d(data.x)
    for values, name in zip(rows, names, strict=True):
        require_distinct(values, distinct, name)
    supports = [
        axis.support(ends, values, default_support, extent)
        for axis, ends, values, extent in zip(
            axes, _support_per_column(support, len(axes)), rows, data.extents, strict=True
        )
    ]
    return replace(data, supports=tuple(supports))


def read_plain_data(x: np.ndarray, y: np.ndarray, support: Sequence | None, distinct: int) -> FitData:
    """Do what `read_data` does, for unweighted rows whose x comes from `plain_floats`."""
    require_distinct(x, distinct)
    extent = float(x.min()), float(x.max())
    return FitData(x, y, (Axis(),), (extent,), (Axis().support(support, x, extent=extent),), ("x",))


def _with_weights(data: FitData, sample_weight: ArrayLike | None, frequency: ArrayLike | None) -> FitData:
    """Add the weights and frequencies to the data, and drop the rows where either is zero."""
    size = data.x.shape[-1]
    data = replace(data, frequency=row_frequencies(frequency, size))
    positive, weight = row_weights(sample_weight, size)
    if not (isinstance(positive, slice) or positive.all()):
        data = data.select(positive)
    data = replace(data, weight=weight)
    if data.frequency is not None:
        data = data.select(data.frequency > 0)
        if not data.x.size:
            raise InputError("No row has both a positive sample_weight and a positive frequency; correct one of them.")
        if data.weight is not None:
            data = replace(data, weight=data.weight / np.average(data.weight, weights=data.frequency))
    if data.x.shape[-1] == size:
        return data
    return replace(data, extents=tuple((float(row.min()), float(row.max())) for row in np.atleast_2d(data.x)))


def _support_per_column(support: Sequence | None, count: int) -> Sequence:
    """Return the user's support as a list with one entry for each column."""
    if count == 1 or support is None or not np.iterable(support) or not any(map(np.iterable, support)):
        return [support] * count
    if len(support) != count:
        raise InputError(f"support needs one pair (low, high) for each of x's {count} columns; got {support!r}.")
    return support
