"""Loads the kernel estimators that release 1.0.0 pickled, which kept their data in other attributes.

Such an estimator is fitted again to its stored data, with its stored stencil and bandwidth. Pickles from release 1.1.0
need only the module paths in `modules.py`.
"""

import warnings
from typing import Any

import numpy as np

from simstudy.errors import SmoothingWarning
from simstudy.smoothing.data import FitData
from simstudy.smoothing.local.bandwidths import Choice

State = dict[str, Any]


def with_fitted_base(state: State) -> State:
    """Convert the state of a stencil estimator to today's attribute names."""
    if "_model" not in state:
        return state
    base = state["_model"]
    kept = {name: value for name, value in state.items() if name != "_model"}
    return kept | {"base_": base, "selector_": base.selector_}


def is_from_first_release(state: State) -> bool:
    return "_shape" in state and "_axes" in state


def restore(model: Any, state: State) -> None:
    """Give a `LocalFit` its parameters from the old state, and fit it again if it had been fitted."""
    parameters = {name: value for name, value in state.items() if not (name.startswith("_") or name.endswith("_"))}
    vars(model).update(parameters)
    if state["_stencil"] is None:
        return
    model.observe(_data(state, has_exposure="family" in state))
    if "_counts" in state:
        model.counts_ = state["_counts"]  # a hazard's weights survive only in these
    selector = state["bandwidth"] if isinstance(state["bandwidth"], str) else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmoothingWarning)  # they were given when it was fitted
        model.settle(state["_stencil"], Choice(state["_h"], selector))


def _data(state: State, has_exposure: bool) -> FitData:
    x, y = state["_x"], state["_y"]
    further = {}
    if has_exposure:
        counts = state["_counts"]
        x, y, further = counts.x[None], counts.events, {"exposure": counts.exposure}
    elif "_whitening" in state:
        u, whitened, y, weight = state["_rows"]
        x, further = u[None], {"weight": weight, "covariates": whitened @ np.linalg.inv(state["_whitening"])}
    elif len(x) > 1:
        surface = state["_data"]
        x, y, further = surface.x, surface.y + state["_offset"], {"weight": surface.weight}
    elif sample := state.get("_data", state.get("_sample")):
        further = {"weight": sample.weight}
    extents = tuple((float(row.min()), float(row.max())) for row in x)
    supports = tuple(state["_supports"])
    return FitData(
        x[0] if len(x) == 1 else x, y, tuple(state["_axes"]), extents, supports, tuple(state["_names"]), **further
    )
