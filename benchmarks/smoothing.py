"""m̃_a on large samples, beside locpoly, dpill and KernelReg. Needs R with KernSmooth, and about five minutes."""

import tempfile
from functools import partial

import numpy as np
from statsmodels.nonparametric.kernel_regression import KernelReg

from simstudy import LocalPolynomial, VarianceReduced

from measure import in_r, least_seconds, peak_bytes, show, sine_sample

AT, H = np.linspace(0, 1, 401), 0.02


def given(x: np.ndarray, y: np.ndarray) -> VarianceReduced:
    return VarianceReduced(LocalPolynomial(H)).fit(x, y)


JOBS = {
    "given h, 401 points": lambda x, y: given(x, y).predict(AT),
    "plug-in": lambda x, y: VarianceReduced().fit(x, y),
    "cross-validation": lambda x, y: VarianceReduced(LocalPolynomial("cv")).fit(x, y),
    "intervals, 401 points": lambda x, y: given(x, y).interval(AT),
    "prediction at every observation": lambda x, y: given(x, y).predict(x),
}

if __name__ == "__main__":
    small, large, huge = map(sine_sample, (10**5, 10**6, 10**7))
    for job in JOBS.values():
        job(*small)  # compiles
    with tempfile.NamedTemporaryFile() as file:
        np.concatenate(large).tofile(file.name)
        ours = [partial(JOBS[name], *large) for name in ("given h, 401 points", "plug-in")]
        # The two programs take turns, so that a busy spell hits both.
        rounds = [
            [*in_r("locpoly_large.R", file.name, H / 2.214), *map(least_seconds, ours, (15, 3))] for _ in range(5)
        ]
    locpoly, dpill, fit, plugin = np.min(rounds, axis=0)
    show("10⁶ points: m̃_a over locpoly", f"{1e3 * fit:.1f} ms / {1e3 * locpoly:.1f} ms = {fit / locpoly:.2f}")
    show("10⁶ points: plug-in over dpill", f"{plugin:.2f} s / {dpill:.2f} s = {plugin / dpill:.2f}")
    peer = least_seconds(lambda: KernelReg(small[1], small[0], "c", "ll", bw=[H / 2.214]).fit(AT), 2)
    fit = least_seconds(partial(JOBS["given h, 401 points"], *small), 15)
    show("10⁵ points: KernelReg over m̃_a", f"{peer:.2f} s / {1e3 * fit:.1f} ms = {peer / fit:.0f}")
    show("from 10⁶ to 10⁷ points, n log n grows by", f"{70 / 6:.1f}")
    for name, job in (JOBS | {"numpy's argsort, for comparison": lambda x, y: np.argsort(x)}).items():
        times = [least_seconds(partial(job, *sample), 2) for sample in (large, huge)]
        memory = [peak_bytes(partial(job, *sample)) for sample in (large, huge)]
        show(f"  {name}", f"{times[0]:.2f} s, time × {times[1] / times[0]:.1f}, memory × {memory[1] / memory[0]:.1f}")
