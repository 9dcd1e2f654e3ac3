"""The classes in a `Smoother` pickled by release 1.1.0 whose fields have since been renamed.

Such a pickle keeps its fitted spline, so it predicts what it did when it was saved.
"""

from typing import Any

from simstudy.smoothing.spline.basis import Knots
from simstudy.smoothing.spline.fitter import SplineFit
from simstudy.smoothing.spline.posterior import Posterior


def _with_renamed_fields(current: type, **new_names: str) -> type:
    """A stand-in whose instances become instances of `current`, with today's field names, as they are unpickled."""

    class StandIn:
        def __setstate__(self, state: dict[str, Any]) -> None:
            vars(self).update({new_names.get(name, name): value for name, value in state.items()})
            self.__class__ = current

    return StandIn


OldFit = _with_renamed_fields(SplineFit, trust="robustness")
OldKnots = _with_renamed_fields(Knots, most="max_intervals")
OldPosterior = _with_renamed_fields(
    Posterior, covariance_throughout="simultaneous_covariance", strain="max_knot_freedom"
)
