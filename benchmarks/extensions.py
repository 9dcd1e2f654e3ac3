"""Each base fit of section 6, with variance reduction, beside the plain fit of the program that checks it.

Both use 10⁵ observations, 101 evaluation points and the same kernel. The peers get only the rows in each window.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.nonparametric.kernel_regression import KernelReg

from simstudy import KernelDensity, LocalLikelihood, LocalPolynomial, VarianceReduced, VaryingCoefficient

from measure import least_seconds, peak_bytes, show, sine_sample

AT, H = np.linspace(0, 1, 101), 0.05
Work = Callable[[], Any]


def pairs(n: int) -> Iterator[tuple[str, Work, Work]]:
    (x, y), random = sine_sample(n), np.random.default_rng(1)
    z = random.random(n)
    both, lattice = np.column_stack([x, z]), np.column_stack([AT, random.permutation(AT)])

    def each_window(fit: Callable[[np.ndarray, np.ndarray, np.ndarray], Any]) -> Work:
        def one(point: float) -> Any:
            rows = np.flatnonzero(np.abs(x - point) < H)
            return fit(rows, x[rows] - point, 1 - ((x[rows] - point) / H) ** 2)

        return lambda: [one(point) for point in AT]

    yield (
        "local cubic, least squares",
        lambda: VarianceReduced(LocalPolynomial(H, degree=3)).fit(x, y).predict(AT),
        each_window(lambda rows, t, w: np.polynomial.polynomial.polyfit(t, y[rows], 3, w=np.sqrt(w))),
    )
    yield (
        "surface, KernelReg",
        lambda: VarianceReduced(LocalPolynomial(H / 2.214, kernel="normal")).fit(both, y).predict(lattice),
        lambda: KernelReg(y, both, "cc", "ll", bw=[H / 2.214] * 2).fit(lattice),
    )
    yield (
        "density, gaussian_kde",
        lambda: VarianceReduced(KernelDensity(H / 2.214, "normal")).fit(x).predict(AT),
        lambda: stats.gaussian_kde(x, H / 2.214 / x.std())(AT),
    )
    for family, peer, counts in (
        ("binomial", sm.families.Binomial(), random.binomial(1, special.expit(np.sin(5 * x)))),
        ("poisson", sm.families.Poisson(), random.poisson(np.exp(np.sin(5 * x)))),
    ):
        yield (
            f"{family}, GLM",
            lambda f=family, c=counts: VarianceReduced(LocalLikelihood(f, H)).fit(x, c).predict(AT),
            each_window(
                lambda rows, t, w, p=peer, c=counts: sm.GLM(c[rows], sm.add_constant(t), p, var_weights=w).fit()
            ),
        )
    yield (
        "varying coefficient, WLS",
        lambda: VarianceReduced(VaryingCoefficient(H)).fit(both, y).coefficients(AT),
        each_window(lambda rows, t, w: sm.WLS(y[rows], np.column_stack([t**0, z[rows], t, t * z[rows]]), w).fit()),
    )


if __name__ == "__main__":
    for (name, ours, theirs), (_, larger, _) in zip(pairs(10**5), pairs(4 * 10**5), strict=True):
        fast, slow = least_seconds(ours, 4), least_seconds(theirs, 3)
        growth = peak_bytes(larger) / peak_bytes(ours)
        show(
            name,
            f"{1e3 * slow:.0f} ms / {1e3 * fast:.0f} ms = {slow / fast:.1f}; memory × {growth:.1f} at 4n",
        )
