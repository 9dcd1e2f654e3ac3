"""Run and reproduce simulation studies, and smooth your own data.

The names in ``__all__``, and those of ``simstudy.theory`` and ``simstudy.reporting``, are the whole public
interface. Each is imported on first use, so the estimators load neither Hydra nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simstudy.compat.modules import forward_old_paths as _forward_old_paths
from simstudy.version import __version__ as __version__

if TYPE_CHECKING:
    from simstudy import theory
    from simstudy.errors import SmoothingWarning
    from simstudy.results.interface import Results, load
    from simstudy.smoothing.local.bandwidths import Choice
    from simstudy.smoothing.local.base import LocalFit
    from simstudy.smoothing.local.density import KernelDensity
    from simstudy.smoothing.local.likelihood import HazardRate, LocalLikelihood
    from simstudy.smoothing.local.polynomial import LocalPolynomial
    from simstudy.smoothing.local.reduced import ChoiHall, StencilEstimator, VarianceReduced
    from simstudy.smoothing.local.sparse import HallTurlach, Ridge
    from simstudy.smoothing.local.stencils import EquivalentKernel, Stencil
    from simstudy.smoothing.local.varying import VaryingCoefficient
    from simstudy.smoothing.numerics.kernels import Kernel
    from simstudy.smoothing.plot.figure import plot_fit
    from simstudy.smoothing.spline.smoother import Smoother
    from simstudy.study.estimands.external_estimates import performance
    from simstudy.workflow.regenerate import figure
    from simstudy.workflow.start import run

_HOMES = {
    "ChoiHall": "smoothing.local.reduced",
    "Choice": "smoothing.local.bandwidths",
    "EquivalentKernel": "smoothing.local.stencils",
    "HallTurlach": "smoothing.local.sparse",
    "HazardRate": "smoothing.local.likelihood",
    "Kernel": "smoothing.numerics.kernels",
    "KernelDensity": "smoothing.local.density",
    "LocalFit": "smoothing.local.base",
    "LocalLikelihood": "smoothing.local.likelihood",
    "LocalPolynomial": "smoothing.local.polynomial",
    "Results": "results.interface",
    "Ridge": "smoothing.local.sparse",
    "Smoother": "smoothing.spline.smoother",
    "SmoothingWarning": "errors",
    "Stencil": "smoothing.local.stencils",
    "StencilEstimator": "smoothing.local.reduced",
    "VarianceReduced": "smoothing.local.reduced",
    "VaryingCoefficient": "smoothing.local.varying",
    "figure": "workflow.regenerate",
    "load": "results.interface",
    "performance": "study.estimands.external_estimates",
    "plot_fit": "smoothing.plot.figure",
    "run": "workflow.start",
}

__all__ = [
    "ChoiHall",
    "Choice",
    "EquivalentKernel",
    "HallTurlach",
    "HazardRate",
    "Kernel",
    "KernelDensity",
    "LocalFit",
    "LocalLikelihood",
    "LocalPolynomial",
    "Results",
    "Ridge",
    "Smoother",
    "SmoothingWarning",
    "Stencil",
    "StencilEstimator",
    "VarianceReduced",
    "VaryingCoefficient",
    "figure",
    "load",
    "performance",
    "plot_fit",
    "run",
    "theory",
]

_forward_old_paths()


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("simstudy.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
