"""Makes the module paths of older releases importable, because their pickles and results folders name them.

To move a module, add a row to `MOVED_MODULES`. If a class or function of a moved module also gets another name, or goes
to another module than the rest, add a row to `MOVED_NAMES`. A row may lead to a path that has itself moved since, so
existing rows never need to change.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED_MODULES = {
    # The paths of release 1.0.0
    "simstudy.smoothing.bandwidth": "simstudy.smoothing.selection",
    "simstudy.smoothing.bandwidth.density": "simstudy.smoothing.selection.density",
    "simstudy.smoothing.bandwidth.pilots": "simstudy.smoothing.selection.pilots",
    "simstudy.smoothing.bandwidth.plugin": "simstudy.smoothing.selection.plugin",
    "simstudy.smoothing.bandwidth.regression": "simstudy.smoothing.selection.regression",
    "simstudy.smoothing.bandwidth.risk": "simstudy.smoothing.selection.risk",
    "simstudy.smoothing.bandwidth.search": "simstudy.smoothing.selection.search",
    "simstudy.smoothing.base": "simstudy.smoothing.estimators.base",
    "simstudy.smoothing.condense": "simstudy.smoothing.numerics.condense",
    "simstudy.smoothing.counts": "simstudy.smoothing.estimators.counts",
    "simstudy.smoothing.curve": "simstudy.smoothing.estimators.curve",
    "simstudy.smoothing.density": "simstudy.smoothing.estimators.density",
    "simstudy.smoothing.equivalent": "simstudy.smoothing.estimators.equivalent",
    "simstudy.smoothing.hazard": "simstudy.smoothing.estimators.hazard",
    "simstudy.smoothing.intervals": "simstudy.smoothing.inference.intervals",
    "simstudy.smoothing.kernels": "simstudy.smoothing.estimators.kernels",
    "simstudy.smoothing.least_squares": "simstudy.smoothing.numerics.least_squares",
    "simstudy.smoothing.likelihood": "simstudy.smoothing.estimators.likelihood",
    "simstudy.smoothing.polynomial": "simstudy.smoothing.estimators.polynomial",
    "simstudy.smoothing.reduced": "simstudy.smoothing.estimators.reduced",
    "simstudy.smoothing.residuals": "simstudy.smoothing.inference.residuals",
    "simstudy.smoothing.sample": "simstudy.smoothing.numerics.sample",
    "simstudy.smoothing.sorting": "simstudy.smoothing.numerics.sorting",
    "simstudy.smoothing.sparse": "simstudy.smoothing.estimators.sparse",
    "simstudy.smoothing.stencils": "simstudy.smoothing.estimators.stencils",
    "simstudy.smoothing.surface": "simstudy.smoothing.estimators.surface",
    "simstudy.smoothing.variance": "simstudy.smoothing.inference.variance",
    "simstudy.smoothing.varying": "simstudy.smoothing.estimators.varying",
    "simstudy.smoothing.windows": "simstudy.smoothing.numerics.windows",
    # The paths of release 1.1.0
    "simstudy.papers.marron_wand_1992.mixtures": "simstudy.papers.marron_wand_1992.exact",
    "simstudy.papers.marron_wand_1992.verdicts": "simstudy.papers.marron_wand_1992.tables",
    "simstudy.papers.morris_white_crowther_2019.verdicts": "simstudy.papers.morris_white_crowther_2019.sections",
    "simstudy.study.estimands.elsewhere": "simstudy.study.estimands.external_estimates",
    "simstudy.smoothing.estimators": "simstudy.smoothing",
    "simstudy.smoothing.estimators.base": "simstudy.smoothing.local.base",
    "simstudy.smoothing.estimators.cautions": "simstudy.smoothing.local.base",
    "simstudy.smoothing.estimators.choi_hall": "simstudy.smoothing.local.reduced",
    "simstudy.smoothing.estimators.count_fit": "simstudy.smoothing.local.likelihood",
    "simstudy.smoothing.estimators.counts": "simstudy.smoothing.local.counts",
    "simstudy.smoothing.estimators.curve": "simstudy.smoothing.local.curve",
    "simstudy.smoothing.estimators.data": "simstudy.smoothing.data",
    "simstudy.smoothing.estimators.density": "simstudy.smoothing.local.density",
    "simstudy.smoothing.estimators.density_curve": "simstudy.smoothing.local.density",
    "simstudy.smoothing.estimators.equivalent": "simstudy.smoothing.local.stencils",
    "simstudy.smoothing.estimators.hazard": "simstudy.smoothing.local.likelihood",
    "simstudy.smoothing.estimators.kernels": "simstudy.smoothing.numerics.kernels",
    "simstudy.smoothing.estimators.likelihood": "simstudy.smoothing.local.likelihood",
    "simstudy.smoothing.estimators.offered": "simstudy.smoothing.local.intervals",
    "simstudy.smoothing.estimators.polynomial": "simstudy.smoothing.local.polynomial",
    "simstudy.smoothing.estimators.reduced": "simstudy.smoothing.local.reduced",
    "simstudy.smoothing.estimators.sparse": "simstudy.smoothing.local.sparse",
    "simstudy.smoothing.estimators.stencil_estimator": "simstudy.smoothing.local.reduced",
    "simstudy.smoothing.estimators.stencils": "simstudy.smoothing.local.stencils",
    "simstudy.smoothing.estimators.surface": "simstudy.smoothing.local.surface",
    "simstudy.smoothing.estimators.varying": "simstudy.smoothing.local.varying",
    "simstudy.smoothing.estimators.with_intervals": "simstudy.smoothing.local.intervals",
    "simstudy.smoothing.inference": "simstudy.smoothing",
    "simstudy.smoothing.inference.density": "simstudy.smoothing.local.density",
    "simstudy.smoothing.inference.intervals": "simstudy.smoothing.local.intervals",
    "simstudy.smoothing.inference.likelihood": "simstudy.smoothing.local.counts",
    "simstudy.smoothing.inference.noise": "simstudy.smoothing.local.noise",
    "simstudy.smoothing.inference.regression": "simstudy.smoothing.local.curve_intervals",
    "simstudy.smoothing.inference.residuals": "simstudy.smoothing.local.noise",
    "simstudy.smoothing.inference.variance": "simstudy.smoothing.local.curve_intervals",
    "simstudy.smoothing.numerics.quadrature": "simstudy.smoothing.numerics.kernels",
    "simstudy.smoothing.numerics.sorting": "simstudy.smoothing.numerics.sample",
    "simstudy.smoothing.numerics.varying": "simstudy.smoothing.local.varying",
    "simstudy.smoothing.selection": "simstudy.smoothing",
    "simstudy.smoothing.selection.choice": "simstudy.smoothing.local.bandwidths",
    "simstudy.smoothing.selection.density": "simstudy.smoothing.local.density_selectors",
    "simstudy.smoothing.selection.deviance": "simstudy.smoothing.local.counts",
    "simstudy.smoothing.selection.far_off": "simstudy.smoothing.local.selectors",
    "simstudy.smoothing.selection.given": "simstudy.smoothing.local.bandwidths",
    "simstudy.smoothing.selection.pilots": "simstudy.smoothing.local.plugin",
    "simstudy.smoothing.selection.plugin": "simstudy.smoothing.local.plugin",
    "simstudy.smoothing.selection.regression": "simstudy.smoothing.local.selectors",
    "simstudy.smoothing.selection.risk": "simstudy.smoothing.local.selectors",
    "simstudy.smoothing.selection.rounding": "simstudy.smoothing.local.density_selectors",
    "simstudy.smoothing.selection.search": "simstudy.smoothing.local.bandwidths",
    "simstudy.smoothing.selection.surface": "simstudy.smoothing.local.surface",
    "simstudy.smoothing.selection.varying": "simstudy.smoothing.local.varying",
    "simstudy.smoothing.estimators.links": "simstudy.smoothing.spline.families",
    "simstudy.smoothing.estimators.smoother": "simstudy.smoothing.spline.smoother",
    "simstudy.smoothing.estimators.smoother_data": "simstudy.smoothing.spline.rows",
    "simstudy.smoothing.estimators.smoother_splines": "simstudy.smoothing.spline.fitter",
    "simstudy.smoothing.inference.dispersion": "simstudy.smoothing.spline.families",
    "simstudy.smoothing.inference.noise_curve": "simstudy.smoothing.spline.noise",
    "simstudy.smoothing.inference.posterior": "simstudy.smoothing.spline.posterior",
    "simstudy.smoothing.numerics.bsplines": "simstudy.smoothing.spline.basis",
    "simstudy.smoothing.selection.knots": "simstudy.smoothing.spline.basis",
    # The paths of release 1.2.0
    "simstudy.report.claims": "simstudy.results.claims",
    "simstudy.report.evidence": "simstudy.results.evidence",
    "simstudy.report.figures": "simstudy.figures",
    "simstudy.report.figures.canvas": "simstudy.figures.canvas",
    "simstudy.report.formatting": "simstudy.results.formatting",
    "simstudy.report.tables": "simstudy.results.tables",
}

MOVED_NAMES = {
    # The names of release 1.0.0
    "simstudy.smoothing.bandwidth.regression._interpolated": (
        "simstudy.smoothing.local.bandwidths.interpolated_bandwidth"
    ),
    "simstudy.smoothing.base._FromUser": "simstudy.smoothing.local.bandwidths.CheckedBandwidth",
    "simstudy.smoothing.base._InUserUnits": "simstudy.smoothing.local.bandwidths.BandwidthInUserUnits",
    "simstudy.smoothing.base._Scaled": "simstudy.smoothing.local.bandwidths.ScaledBandwidth",
    "simstudy.smoothing.intervals.Inference": "simstudy.compat.modules.RemovedClass",
    "simstudy.smoothing.sample.Groups": "simstudy.compat.modules.RemovedClass",
    # The names of release 1.1.0
    "simstudy.smoothing.estimators.smoother_data.Scale": "simstudy.smoothing.spline.rows.LinearScale",
    "simstudy.smoothing.estimators.smoother_splines.Fit": "simstudy.compat.smoother_pickles.OldFit",
    "simstudy.smoothing.inference.posterior.Posterior": "simstudy.compat.smoother_pickles.OldPosterior",
    "simstudy.smoothing.numerics.bsplines.Basis": "simstudy.smoothing.spline.basis.SplineBasis",
    "simstudy.smoothing.selection.knots.Knots": "simstudy.compat.smoother_pickles.OldKnots",
    "simstudy.smoothing.estimators.curve.Curve": "simstudy.smoothing.local.curve.PolynomialCurve",
    "simstudy.smoothing.inference.noise.Noise": "simstudy.smoothing.local.noise.NoiseEstimate",
}


class RemovedClass:
    """Holds the attributes of a pickled object whose class no longer exists."""


class _OldModuleFinder(MetaPathFinder, Loader):
    """Imports an old path as an empty module that looks up each name in its new place."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in MOVED_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module.__name__)


def _look_up(old_module: str, old_name: str) -> Any:
    """Return the object that an older release had under this name in this module."""
    if old_name.startswith("__"):
        raise AttributeError(f"module {old_module!r} has no attribute {old_name!r}")
    new_path = MOVED_NAMES.get(f"{old_module}.{old_name}", f"{MOVED_MODULES[old_module]}.{old_name}")
    module, _, name = new_path.rpartition(".")
    return getattr(import_module(module), name)


def forward_old_paths() -> None:
    """Make the old paths importable. The finder comes last, so a module that really exists always wins."""
    sys.meta_path.append(_OldModuleFinder())
