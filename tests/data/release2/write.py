"""How release 1.1.0 (commit f8b2535) wrote this folder. Never run it again: that would spoil the fixtures.

Afterwards the pictures and pages were removed, and the paths under `out` were made relative.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy as s

for name in ("estimands", "in_r", "curves", "sweep"):
    swept = ["--multirun", "kernel=epanechnikov,uniform", "delta=1"] if name == "sweep" else []
    subprocess.run([sys.executable, "-m", "simstudy", "run", f"{name}.yaml", *swept, f"out={name}"], check=True)

random = np.random.default_rng(0)
x = random.random(120)
y = np.sin(5 * x) + random.normal(0, 0.2 + 0.3 * x)
z = random.normal(size=120)
counts = random.poisson(np.exp(1 + np.sin(5 * x)))
events = random.random(120) < 0.3 + 0.5 * x
days = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=120)})
at = np.linspace(0.2, 0.8, 5)
pairs = np.column_stack([at, at - 0.5])
fits = {
    "smoother": (s.Smoother().fit(x, y), at),
    "weighted smoother": (s.Smoother().fit(x, y, 1 + x), at),
    "robust smoother": (s.Smoother(robust=True).fit(x, np.where(np.arange(120) == 7, 30, y)), at),
    "periodic smoother": (s.Smoother(period=1).fit(x, y), at),
    "poisson smoother": (s.Smoother("poisson").fit(x, counts), at),
    "binomial smoother": (s.Smoother("binomial").fit(x, events), at),
    "smoother of dates": (s.Smoother().fit(days, y[np.argsort(x)]), days[10:15]),
    "unfitted smoother": (s.Smoother(robust=True), None),
    "plug-in": (s.LocalPolynomial().fit(x, y), at),
    "local bandwidth": (s.LocalPolynomial("local").fit(x, y), at),
    "ridge": (s.LocalPolynomial(0.2, 1, "biweight", s.Ridge()).fit(x, y, 1 + x), at),
    "own kernel": (s.LocalPolynomial(0.2, kernel=s.Kernel.from_function(lambda u: 1 - abs(u))).fit(x, y), at),
    "surface": (s.LocalPolynomial(0.8).fit(np.column_stack([x, z]), y), pairs),
    "reduced": (s.VarianceReduced().fit(x, y), at),
    "reduced auto": (s.VarianceReduced(delta="auto").fit(x, y), at),
    "choi hall": (s.ChoiHall().fit(x, y), at),
    "density": (s.VarianceReduced(s.KernelDensity(support=(0, 1))).fit(x), at),
    "likelihood": (s.LocalLikelihood().fit(x, events), at),
    "hazard": (s.HazardRate().fit(x, events), at),
    "varying": (s.VaryingCoefficient().fit(np.column_stack([x, z]), y * z), pairs),
    "unfitted": (s.VarianceReduced(s.LocalPolynomial(sparse=s.HallTurlach(4))), None),
}
stored = {}
for name, (model, points) in fits.items():
    stored[name] = {"model": model}
    if points is not None:
        stored[name]["fit"] = model.predict(points).tolist()
        stored[name]["at"] = points.day.astype(str).tolist() if points is not at and points is not pairs else points.tolist()
        if hasattr(model, "interval") and points is not pairs:
            stored[name]["interval"] = np.array(model.interval(points)).tolist()
Path("estimators.pickle").write_bytes(pickle.dumps(stored))
