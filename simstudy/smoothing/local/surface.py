"""Local constant and local linear fits over two or three columns with a product kernel, and their bandwidths."""

from functools import partial

import numpy as np

from simstudy.errors import InputError
from simstudy.smoothing.local.bandwidths import Choice, bandwidth_at, in_bulk, minimise_score, thin_rows
from simstudy.smoothing.local.sparse import solve_with_widening
from simstudy.smoothing.local.stencils import EquivalentKernel
from simstudy.smoothing.numerics.kernels import half_width, is_normal
from simstudy.smoothing.numerics.strips import Strips
from simstudy.smoothing.numerics.windows import solve_symmetric

MAX_COLUMNS = 3

_MAX_SCORED_ROWS = 1000


class Surface:
    """A local fit to data with several columns. The arrays x, nodes, targets and h have a row for each axis."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, weight: np.ndarray | None, equivalent: EquivalentKernel, widen: bool
    ) -> None:
        if equivalent.degree > 1 or equivalent.derivative:
            raise InputError("With several columns of x, degree must be 0 or 1, and derivative 0.")
        if equivalent.degree and np.linalg.eigvalsh(np.corrcoef(x))[0] < 1e-10:
            raise InputError("The columns of x are collinear, so no plane is determined; drop one or add rows.")
        self.equivalent = equivalent
        self.widen = widen
        self.span = np.ptp(x, axis=1)
        self.rows = Strips.of(x, y, np.ones(y.size) if weight is None else weight)

    def values(
        self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray, left_out: np.ndarray | None = None
    ) -> np.ndarray:
        """Fit at each node, and return the value at its target. Node j ignores the row left_out[j]."""
        count = nodes.shape[1]
        skip = np.full(count, -1) if left_out is None else left_out

        def solve(which: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return self._solve(nodes.T[which], targets.T[which], h.T[which] * stretch[:, None], skip[which])

        fit, _ = solve_with_widening(solve, count) if self.widen else solve(np.arange(count), np.ones(count))
        return fit

    def _solve(
        self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray, skip: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fits, and the leverage of a row at each node. Here the arguments have a row for each node."""
        kernel = self.equivalent.kernel
        count, axes = nodes.shape
        size = 1 + self.equivalent.degree * axes
        gram, with_y = self.rows.sums(nodes, h, skip, kernel)
        # Distances are measured in bandwidths, so that the systems are well scaled.
        unit = np.column_stack([np.ones(count), np.minimum(h, self.span)])[:, :size]
        gram = np.ascontiguousarray(gram[:, :size, :size] / unit[:, :, None] / unit[:, None, :])
        with_y = with_y[:, :size] / unit

        # The first right-hand side evaluates the plane at the target, and the second at the node.
        evaluation = np.zeros((count, 2, size))
        evaluation[:, :, 0] = 1
        evaluation[:, 0, 1:] = (targets - nodes)[:, : size - 1] / unit[:, 1:]
        peak = 1.0 if is_normal(kernel) else kernel(0.0) ** axes
        with np.errstate(all="ignore"):
            solution, pivot = solve_symmetric(gram, evaluation)
            solution[~(pivot > 1e-9 * gram[:, 0, 0] + 1e-280)] = np.nan
            return np.einsum("jk,jk->j", solution[:, 0], with_y), peak * solution[:, 1, 0]


def select_for_surface(selector: str, surface: Surface) -> Choice:
    """Select a bandwidth for each axis by leave-one-out cross-validation on a thinned sample.

    The search scales all axes together first, and then each axis in turn. On a surface, "plugin" means this too.
    """
    if selector not in ("plugin", "cv"):
        raise InputError(f"bandwidth={selector!r} needs one column of x; for a surface use 'cv' or numbers.")
    x, y, weight = surface.rows.x, surface.rows.y, surface.rows.weight
    dimension = len(x)
    scored = thin_rows(np.vstack([x, y]), _MAX_SCORED_ROWS)
    share = scored.size / y.size
    near = scored[np.all([in_bulk(column) for column in x[:, scored]], axis=0)]
    if near.size >= 10 and np.ptp(x[:, near], axis=1).all():
        scored = near
    part = Surface(x[:, scored], y[scored], weight[scored], surface.equivalent, widen=True)

    widest = part.span / half_width(surface.equivalent.kernel)
    least_scale = scored.size ** (-1 / dimension)
    h = widest * minimise_score(lambda scale: _leave_one_out_error(part, scale * widest), least_scale, 1.0)
    for axis in range(dimension):
        narrowest = max(h[axis], least_scale * widest[axis]) / 2
        h[axis] = minimise_score(partial(_error_along, part, h, axis), narrowest, widest[axis])
    # The best bandwidth falls with the sample's size at this rate.
    return Choice(h * share ** (1 / (4 + dimension)), "cv")


def _error_along(surface: Surface, h: np.ndarray, axis: int, value: float) -> float:
    changed = h.copy()
    changed[axis] = value
    return _leave_one_out_error(surface, changed)


def _leave_one_out_error(surface: Surface, h: np.ndarray) -> float:
    rows = surface.rows
    fit = surface.values(rows.x, rows.x, bandwidth_at(h, rows.x), left_out=np.arange(rows.y.size))
    return float(np.nansum(rows.weight * (rows.y - fit) ** 2))
