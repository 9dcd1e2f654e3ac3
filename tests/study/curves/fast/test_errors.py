"""The compiled loops of a study of curves, against weighted least squares at each node."""

import numpy as np
import pytest

from simstudy import HallTurlach, Kernel, Ridge
from simstudy.smoothing.local.stencils import PLAIN, Stencil, choi_hall, interpolating_stencil
from simstudy.smoothing.numerics.kernels import KERNELS
from simstudy.study.curves.fast.errors import EstimatorInCell, LocalLinearFit, sum_errors
from simstudy.study.curves.fast.layout import MEAN, pair_up

import naive

PLUS, MINUS, AVERAGE = (
    interpolating_stencil(1.0, naive.ROOT_HALF, variant) for variant in ("plus", "minus", "average")
)
LONG = Stencil((-2.0, -0.3, 0.0, 0.1, 0.5, 0.9, 1.7), (0.1, -0.2, 0.3, 0.4, 0.2, 0.1, 0.1), tangent=True)
STENCILS = (
    PLAIN,
    choi_hall(0.04, 0.2),
    AVERAGE,
    PLUS,
    MINUS,
    LONG,
    interpolating_stencil(1.3, naive.ROOT_HALF, "plus"),
)
GRID = np.array([0, 0.03, 0.25, 0.5, 0.81, 1])
RIDGE = 0.3
DESIGNS = {
    "two points": lambda random: np.array([0.8, 0.1]),
    "sparse": lambda random: random.random(25),
    "dense": lambda random: random.random(400),
    "equally spaced": lambda random: np.linspace(0, 1, 21),
    "tied": lambda random: random.integers(0, 6, 40) / 5,
    "skewed": lambda random: random.random(200) ** 5,
}


def line(x, y, node, target, h, kernel, ridge):
    """The local line at the node, read at the target, for each column of y. None if the window determines none."""
    w = naive.KERNELS[kernel]((x - node) / h) * (np.abs(x - node) < (9 if kernel == "normal" else 1 - 1e-10) * h)
    distinct = np.unique(x[w > 0]).size
    if distinct == 1 and ridge:
        return np.average(y, axis=0, weights=w)
    if distinct < 2:
        return None
    x_mean, y_mean = np.average(x, weights=w), np.average(y, axis=0, weights=w)
    slope = (w * (x - x_mean)) @ (y - y_mean) / (w @ (x - x_mean) ** 2 + ridge * h * abs(node - x_mean))
    return y_mean + slope * (target - x_mean)


def estimates(x, y, stencils, grid, h, kernel, remedy, support):
    """[stencil, point, lane], with rule (2.2) near the ends."""
    known, index = np.unique(x, return_inverse=True)
    known_y = np.column_stack([np.bincount(index, column) / np.bincount(index) for column in y.T])
    ridge = remedy.c if isinstance(remedy, Ridge) else 0.0
    if not ridge:
        columns = [naive.interpolated(x, column, h, kernel, remedy.r, support) for column in y.T]
        x, y = columns[0][0], np.column_stack([column for _, column in columns])

    def term(stencil, offset, point):
        room = min(point - support[0], support[1] - point)
        node = point + offset * min(h, room / (max(map(abs, stencil.offsets)) or 1))
        target = point if stencil.tangent else node
        fit = line(x, y, node, target, h, kernel, ridge)
        return np.array([np.interp(target, known, column) for column in known_y.T]) if fit is None else fit

    def estimate(stencil, point):
        return np.array(stencil.weights) @ [term(stencil, offset, point) for offset in stencil.offsets]

    return np.array([[estimate(stencil, point) for point in grid] for stencil in stencils])


def assert_single_fits_agree(x, kernel, remedy, bandwidths, grid=GRID, support=(0, 1), stencils=STENCILS):
    y = np.random.default_rng(1).normal(size=(len(x), 4))
    fit = LocalLinearFit(KERNELS[kernel], remedy, support)
    truth, weights = np.zeros((len(grid), 4)), np.ones((1, len(grid)))
    sums = sum_errors(x[None], y[None], np.array([0]), fit, stencils, bandwidths, grid, truth, weights)
    for index, h in enumerate(bandwidths):
        expected = estimates(x, y, stencils, grid, h, kernel, remedy, support)
        np.testing.assert_allclose(sums.pointwise[:, 0, :, index].swapaxes(1, 2), expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("kernel", "remedy"),
    [
        ("epanechnikov", HallTurlach(3)),
        ("epanechnikov", HallTurlach(1)),
        ("epanechnikov", Ridge(RIDGE)),
        ("uniform", HallTurlach(3)),
        ("biweight", HallTurlach(3)),
        ("biweight", Ridge(RIDGE)),
        ("normal", HallTurlach(3)),
        ("normal", Ridge(RIDGE)),
    ],
    ids=str,
)
def test_fits_equal_weighted_least_squares(kernel, remedy, design):
    x = DESIGNS[design](np.random.default_rng(0))
    assert_single_fits_agree(x, kernel, remedy, [0.002, 0.05, 0.125, 0.6, 50])


@pytest.mark.parametrize(("kernel", "remedy"), [("epanechnikov", HallTurlach(3)), ("biweight", Ridge(RIDGE))], ids=str)
def test_any_support_and_any_bandwidth(kernel, remedy):
    x = 5000 + 300 * np.random.default_rng(2).random(80)
    assert_single_fits_agree(x, kernel, remedy, [1, 40, 1e8, 1e200], 5000 + 300 * GRID, (5000, 5300))


def test_a_bandwidth_below_rounding_leaves_the_ridge_with_interpolation():
    assert_single_fits_agree(np.random.default_rng(3).random(30), "epanechnikov", Ridge(RIDGE), [1e-18, 1e-100])


def test_a_fine_grid_has_many_nodes_in_each_window():
    x = np.random.default_rng(4).random(12)
    assert_single_fits_agree(x, "epanechnikov", HallTurlach(3), [0.3], np.linspace(0, 1, 101) ** 4)


def test_a_point_enters_the_window_among_crowded_nodes():
    x = np.random.default_rng(4).random(12)
    x[0] = 0.7
    grid = np.concatenate([[0], 0.4 + np.linspace(-1e-4, 1e-4, 20), [1]])
    assert_single_fits_agree(x, "uniform", HallTurlach(3), [0.3], grid)


def test_close_points_far_from_the_node_are_not_solved_from_moments():
    x = 0.56 + 1e-5 * np.random.default_rng(5).random(50)
    assert_single_fits_agree(x, "epanechnikov", HallTurlach(1), [0.3])


def test_stencils_with_the_same_nodes_keep_their_own_weights():
    stencils = [Stencil((-1.0, 1.0), (share, 1 - share)) for share in (0.1, 0.2, 0.3, 0.7)]
    x = np.random.default_rng(8).random(30)
    assert_single_fits_agree(x, "epanechnikov", HallTurlach(3), [0.2], stencils=stencils)


def test_sums_follow_their_definitions():
    """Groups of 1, 5 and 7 replicates end a batch early, on time and late."""
    random = np.random.default_rng(6)
    groups = np.repeat([0, 2, 3], [1, 5, 7])
    x, y = random.random((13, 30)), random.normal(size=(13, 30, 4))
    truth, weights = random.normal(size=(len(GRID), 4)), random.random((3, len(GRID)))
    stencils, bandwidths = (*STENCILS, PLUS), [0.07, 0.4]
    detailed = [EstimatorInCell(5, 0, 0.5), EstimatorInCell(2, 1, 2.0), EstimatorInCell(5, 2, 3.0)]
    fit = LocalLinearFit(KERNELS["epanechnikov"], HallTurlach(3), (0, 1))
    sums = sum_errors(x, y, groups, fit, stencils, bandwidths, GRID, truth, weights, detailed, group_count=5)

    fits = [
        [estimates(*sample, stencils, GRID, h, "epanechnikov", fit.remedy, (0, 1)) for h in bandwidths]
        for sample in zip(x, y, strict=True)
    ]
    errors = np.array(fits) - truth
    terms = np.array([errors, errors**2, errors * errors[..., -1:]])
    by_group = np.einsum("srhepl,rg->eslghp", terms, groups[:, None] == np.arange(5))
    np.testing.assert_allclose(sums.pointwise, by_group.sum(axis=3), atol=1e-10)
    np.testing.assert_allclose(sums.integrated, np.einsum("eslghp,rp->eslgrh", by_group, weights), atol=1e-10)
    for cell, grouped in zip(detailed, sums.grouped, strict=True):
        error = errors[:, :, cell.estimator, :, cell.lane] + cell.scale * errors[:, :, cell.estimator, :, -1]
        expected = np.einsum("srhp,rg->gshp", [error, error**2], groups[:, None] == np.arange(5))
        np.testing.assert_allclose(grouped, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "remedy"),
    [("biweight", HallTurlach()), ("normal", HallTurlach()), ("biweight", Ridge()), ("epanechnikov", Ridge())],
    ids=str,
)
def test_a_large_sample_leaves_no_node_to_the_direct_sums(kernel, remedy):
    """This is what keeps a node's cost free of nh. Direct sums that were given a wrong kernel change nothing."""

    class Spoilt(LocalLinearFit):
        def solvers(self, nodes, points):
            *others, direct = super().solvers(nodes, points)
            return *others, direct._replace(powers=np.ones(1))

    def fits(kind, n):
        random = np.random.default_rng(7)
        sample = random.random((1, n)), random.normal(size=(1, n, 4)), np.array([0])
        scoring = np.linspace(0, 1, 201), np.zeros((201, 4)), np.ones((1, 201))
        fit = kind(KERNELS[kernel], remedy, (0, 1))
        return sum_errors(*sample, fit, STENCILS, [0.008, 0.05, 0.36], *scoring).pointwise

    np.testing.assert_array_equal(fits(Spoilt, 5000), fits(LocalLinearFit, 5000))
    if isinstance(remedy, Ridge):
        assert not np.allclose(fits(Spoilt, 100), fits(LocalLinearFit, 100))


def test_which_kernels_allow_a_sliding_window():
    shapes = {"triweight": lambda u: (1 - u**2) ** 3, "triangle": lambda u: 1 - abs(u)}
    kernels = [*KERNELS.values(), *(Kernel.from_function(shape, name) for name, shape in shapes.items())]
    sliding_kernels = {kernel.name for kernel in kernels if LocalLinearFit(kernel, Ridge(), (0, 1)).can_slide}
    assert sliding_kernels == {"uniform", "epanechnikov", "biweight", "triweight"}


def test_only_a_true_mean_is_taken_from_a_pair():
    pairs, members = pair_up((AVERAGE, PLUS, MINUS))
    assert pairs == [(PLUS, MINUS)] and members[0] == (0, MEAN)
    # These shrink at different distances from an end, so there the third is not their mean.
    near, far = Stencil((0.5,), (1.0,)), Stencil((-2.0,), (1.0,))
    _, members = pair_up((near, far, Stencil((0.5, -2.0), (0.5, 0.5))))
    assert all(member != MEAN for _, member in members)
