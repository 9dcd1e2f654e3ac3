"""Works out the nodes at which the base fit is needed for one bandwidth, and how each estimator combines them.

Stencils are applied in pairs, such as a stencil and its mirror image. The mean of a pair then costs almost nothing,
and it is often a third estimator of the study.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.smoothing.inputs import Support
from simstudy.smoothing.local.stencils import Stencil
from simstudy.smoothing.numerics.compiler import compiled_part
from simstudy.smoothing.numerics.lanes import WIDTH, count_below, item, load

_NODE_TOLERANCE = 1e-13  # of a unit: nodes closer than this differ only by rounding
_UNIT = 0.999  # of a bandwidth, so that no point both enters and leaves the window within one stretch
_BUCKETS_PER_NODE = 2

# A pair of stencils yields three estimators, which are called its members.
MEMBERS = 3
FIRST, SECOND, MEAN = range(MEMBERS)
Pair = tuple[Stencil, Stencil]


class Nodes(NamedTuple):
    """The distinct nodes, in increasing order. Each array with a value for every node is padded with five of +∞."""

    h: float
    at: np.ndarray
    targets: np.ndarray  # the point at which each node's line is evaluated
    # Stretch s holds the nodes starts[s]:starts[s + 1], which lie within one unit of anchors[s].
    unit: float
    anchors: np.ndarray
    starts: np.ndarray
    positions: np.ndarray  # the nodes, in units from their anchor
    target_positions: np.ndarray  # the targets likewise
    # A place z lies in bucket ⌊(z − at[0]) · buckets_per_x⌋, and before_bucket counts the nodes in earlier ones.
    buckets_per_x: float
    before_bucket: np.ndarray


class Combinations(NamedTuple):
    """A combination is a pair of stencils at one grid point.

    Near an end of the support, many stencils shrink to the same nodes. Such a combination is kept only once.
    """

    points: np.ndarray  # [combination]
    pairs: np.ndarray  # [combination]
    rows: np.ndarray  # [combination, term, side]: where the node's lanes start among a sample's fits
    weights: np.ndarray  # [pair, term, side]
    lengths: np.ndarray  # [pair]: its terms
    sources: np.ndarray  # [estimator, point]: MEMBERS · combination + member


class NodeLayout(NamedTuple):
    """The nodes for one bandwidth, and the ways in which the estimators combine the fits at them."""

    nodes: Nodes
    combinations: Combinations


@lru_cache(maxsize=64)
def lay_out_nodes(stencils: tuple[Stencil, ...], h: float, grid: tuple[float, ...], support: Support) -> NodeLayout:
    """Place every stencil at every grid point, and number the distinct nodes."""
    pairs, members = pair_up(stencils)
    lengths = [max(len(first.weights), len(second.weights)) for first, second in pairs]
    weights = np.zeros((len(pairs), max(lengths), 2))
    at = np.empty((len(grid), *weights.shape))
    targets = np.empty_like(at)
    for pair, sides in enumerate(pairs):
        for side, stencil in enumerate(sides):
            terms = np.minimum(np.arange(max(lengths)), len(stencil.weights) - 1)  # spare terms repeat the last node
            stencil_nodes, stencil_targets = stencil.place(np.array(grid), h, support)
            at[:, pair, :, side] = stencil_nodes[terms].T
            targets[:, pair, :, side] = stencil_targets[terms].T
            weights[pair, : len(stencil.weights), side] = stencil.weights

    unit = min(_UNIT * h, (support[1] - support[0]) / 2)
    places = _merge_close(at, _NODE_TOLERANCE * unit) * at.size + _merge_close(targets, _NODE_TOLERANCE * unit)
    _, distinct, node_numbers = np.unique(places.ravel(), return_index=True, return_inverse=True)
    nodes = _index_nodes(at.ravel()[distinct], targets.ravel()[distinct], h, unit, support[0])
    return NodeLayout(
        nodes, _distinct_combinations(node_numbers.reshape(at.shape), weights, np.array(lengths), members)
    )


def _merge_close(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Make values that lie within the tolerance of each other equal, in place, and return their ranks."""
    distinct, index = np.unique(values.ravel(), return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > tolerance
    ranks = (np.cumsum(is_new) - 1)[index].reshape(values.shape)
    values[...] = distinct[is_new][ranks]
    return ranks


def _index_nodes(at: np.ndarray, targets: np.ndarray, h: float, unit: float, low: float) -> Nodes:
    """Divide the sorted nodes into stretches, and build the table that `count_nodes_below` searches."""
    stretches = (at - low) // (2 * unit)
    anchor = low + unit * (2 * stretches + 1)
    anchors, starts = np.unique(anchor, return_index=True)

    buckets_per_x = _BUCKETS_PER_NODE * at.size / (float(at[-1] - at[0]) or 1.0)
    buckets = ((at - at[0]) * buckets_per_x).astype(int)

    def padded(values: np.ndarray) -> np.ndarray:
        return np.append(values, [np.inf] * (WIDTH + 1))

    return Nodes(
        h=h,
        at=padded(at),
        targets=padded(targets),
        unit=unit,
        anchors=anchors,
        starts=np.append(starts, at.size),
        positions=padded((at - anchor) / unit),
        target_positions=padded((targets - anchor) / unit),
        buckets_per_x=buckets_per_x,
        before_bucket=np.searchsorted(buckets, np.arange(buckets[-1] + 2)).astype(np.uint32),
    )


@compiled_part
def count_nodes_below(nodes: Nodes, x: np.ndarray, size: int, shift: float, counts: np.ndarray) -> None:
    """Store in `counts` how many nodes lie below x + shift, for the first `size` values of x.

    One more count follows, which is beyond all nodes and marks the end of the list.
    """
    first = nodes.at[0]
    last_bucket = nodes.before_bucket.size - 1.0
    for i in range(size):
        place = item(x, i) + shift
        bucket = min(max((place - first) * nodes.buckets_per_x, 0.0), last_bucket)
        count = np.intp(item(nodes.before_bucket, int(bucket)))
        while item(nodes.at, count + WIDTH) < place:
            count += WIDTH
        counts[np.uintp(i)] = count + count_below(load(nodes.at, count), place)
    counts[size] = nodes.at.size


def _distinct_combinations(
    node_numbers: np.ndarray, weights: np.ndarray, lengths: np.ndarray, members: list[tuple[int, int]]
) -> Combinations:
    """Find the distinct combinations, given node_numbers[point, pair, term, side] and each estimator's member."""
    same_weights = (weights[:, None] == weights).all(axis=(2, 3))
    first_alike = np.empty(node_numbers.shape[:2], dtype=int)  # [point, pair]
    for pair in range(len(weights)):
        same_nodes = (node_numbers == node_numbers[:, [pair]]).all(axis=(2, 3))
        first_alike[:, pair] = (same_nodes & same_weights[pair]).argmax(axis=1)

    kept = first_alike == np.arange(len(weights))
    numbers = np.cumsum(kept).reshape(kept.shape) - 1
    combination = np.take_along_axis(numbers, first_alike, axis=1)
    points, pairs = np.nonzero(kept)
    return Combinations(
        points=points.astype(np.uint32),
        pairs=pairs.astype(np.uint32),
        rows=(WIDTH * node_numbers[kept]).astype(np.uint32),
        weights=weights,
        lengths=lengths,
        sources=np.array([MEMBERS * combination[:, pair] + member for pair, member in members], dtype=np.uint32),
    )


@lru_cache(maxsize=8)
def pair_up(stencils: tuple[Stencil, ...]) -> tuple[list[Pair], list[tuple[int, int]]]:
    """Return pairs that cover the stencils, and for each stencil the index of its pair and which member it is."""
    distinct = list(dict.fromkeys(stencils))
    ordinary = [stencil for stencil in distinct if type(stencil) is Stencil]  # a subclass may place nodes otherwise
    by_terms = {_terms(stencil): stencil for stencil in ordinary}
    pairs: list[Pair] = []
    members: dict[Stencil, tuple[int, int]] = {}

    def add(*trio: Stencil) -> None:
        for member, stencil in enumerate(trio):
            members.setdefault(stencil, (len(pairs), member))
        pairs.append((trio[FIRST], trio[SECOND]))

    for first, second in combinations(ordinary, 2):
        mean = by_terms.get(tuple(sorted(_terms(first, 0.5) + _terms(second, 0.5))))
        if mean is not None and mean not in members:
            add(first, second, mean)

    # The remaining stencils are paired by length. If one is left over, it is paired with itself.
    others = sorted((stencil for stencil in distinct if stencil not in members), key=lambda one: len(one.weights))
    for index in range(0, len(others), 2):
        add(others[index], others[min(index + 1, len(others) - 1)])
    return pairs, [members[stencil] for stencil in stencils]


def _terms(stencil: Stencil, share: float = 1.0) -> tuple[tuple[float, float, float, bool], ...]:
    """Return all that defines each term. This includes the reach, which sets how the offsets shrink near an end."""
    terms = zip(stencil.offsets, stencil.weights, strict=True)
    return tuple(sorted((offset, share * weight, stencil.reach, stencil.tangent) for offset, weight in terms))
