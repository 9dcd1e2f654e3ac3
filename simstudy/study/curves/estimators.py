"""The estimators in a study of curves, each with the parameter that it sweeps."""

import inspect
import logging
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.compat.fingerprints import released_identity, released_model_hash, released_reach
from simstudy.errors import InputError, choice, number
from simstudy.smoothing.local.intervals import METHODS, SIDES
from simstudy.smoothing.versions import algorithms_of
from simstudy.study.config.factors import Scenario
from simstudy.study.config.settings import Settings, as_names
from simstudy.study.config.values import Json, as_list, flag, levels, mapping, numbers, to_plain_data, unknown_key
from simstudy.study.curves import models
from simstudy.study.curves.distributions import Support
from simstudy.study.curves.function_estimator import FunctionEstimator
from simstudy.study.curves.losses import Loss
from simstudy.study.curves.models import STUDY_KEYS, Model
from simstudy.study.store.changes import DeclaredComponent
from simstudy.study.store.record import Component, ComponentId
from simstudy.study.usercode.fingerprints import fingerprint, has_user_code
from simstudy.study.usercode.functions import Function
from simstudy.study.usercode.isolation import KeptGenerators

log = logging.getLogger("simstudy")
Value = float | str  # of a swept parameter
_INTERVAL_OPTIONS = ("level", "side", "method", "kind")


@dataclass(frozen=True)
class Estimator:
    """An entry under `estimators`, with one δ.

    The parameter named by `sweep` takes each of `values[n]` in turn. With no sweep, `values[n]` is a single NaN.
    """

    name: str
    delta: float | None
    model: Model
    sweep: str | None
    values: dict[int, tuple[Value, ...]]
    linear: bool
    interval: dict[str, Value] | None
    factors: tuple[str, ...]  # the study's own factors that its function takes
    is_own: bool  # whether any of its code is from outside this package
    kept: KeptGenerators

    def at(self, value: Value, scenario: Scenario) -> Model:
        """Return a new, unfitted model, with the swept parameter set to this value."""
        if not isinstance(self.model, FunctionEstimator):
            return models.with_parameter(self.model, self.sweep, value)
        parameters: dict[str, Any] = {self.sweep: value} if self.sweep else {}
        for name in self.factors:
            parameters.setdefault(name, scenario[name])
        return self.model.with_parameters(parameters)


@dataclass(frozen=True)
class Context:
    """The settings of the study that reading an estimator's entry needs."""

    settings: Settings
    h: object
    sizes: list[int]
    support: Support
    factors: Collection[str]
    losses: tuple[Loss, ...]


def read_entry(name: str, spec: dict[str, Any], context: Context) -> tuple[list[Estimator], DeclaredComponent]:
    """Return the entry's estimators, which are several if its `delta` is a list, and how a folder records the entry."""
    key = f"estimators.{name}"
    function = Function.of(spec, context.settings) if "_target_" not in spec and "model" not in spec else None
    parameters = {parameter: value for parameter, value in spec.items() if parameter not in STUDY_KEYS}
    if "model" in spec:
        mapping(key, parameters, ["delta", *STUDY_KEYS])
    several = isinstance(spec.get("delta"), list | tuple | np.ndarray)
    estimators = []
    for delta in levels("delta", spec["delta"]) if several else [spec.get("delta")]:
        own = parameters | ({"delta": delta} if several else {})
        if function:
            model, factors = _function_model(key, function, own, spec, context)
        else:
            model, factors = models.build_model(key, spec.get("model"), own, context.support), ()
        sweep = _sweep(model, spec)
        values = {n: _values(key, spec, sweep, context.h, n) for n in context.sizes}
        if not function:
            models.check_parameters(model, sweep, values[context.sizes[0]][0])
        if delta is None and models.is_stencil(model):
            delta = getattr(model, "delta", None)
        delta = float(delta) if isinstance(delta, int | float) and sweep != "delta" else None
        linear = flag("linear", spec.get("linear", models.is_known_linear(model, sweep))) and "interval" not in spec
        is_own = bool(function or has_user_code(model))
        interval = _interval(key, model, spec)
        kept = KeptGenerators.of(model)
        estimators.append(Estimator(name, delta, model, sweep, values, linear, interval, factors, is_own, kept))
    for factor in estimators[0].factors:
        if function and function.default(factor) is not inspect.Parameter.empty:
            log.warning("%s: its argument %r gets the factor of that name in place of its default.", key, factor)
    return estimators, _component(estimators[0], function, spec, context)


def _component(
    estimator: Estimator, function: Function | None, spec: dict[str, Any], context: Context
) -> DeclaredComponent:
    """Return the entry as a folder records it. A δ is a factor of the stored results, so it is left out here."""
    model = estimator.model
    losses = () if estimator.interval else context.losses
    dependencies: dict[str, Json] = {"files": context.settings.checksum(as_names("depends_on", spec.get("depends_on")))}
    if function:
        recorded = {"_target_": "function", "parameters": to_plain_data(model.parameters)}
        values = {name: item for name, item in model.parameters.items() if name != "delta" or estimator.delta is None}
        fingerprints = {"code": function.fingerprint, "values": fingerprint(values)}
    else:
        recorded = to_plain_data(model)
        of_model = fingerprint(model, own_data=False)
        fingerprints = {"code" if of_model.has_functions else "values": of_model}
        dependencies["algorithms"] = algorithms_of(model, bool(estimator.interval), estimator.sweep)
    if estimator.delta is not None:
        recorded.get("attributes", recorded.get("parameters", recorded)).pop("delta", None)

    def older_dependencies() -> dict[str, Json]:
        if function:
            hashes = {"code": released_identity(function), "reach": released_reach(values)}
        else:
            hashes = {"code": released_model_hash(model), "reach": released_reach(model, own_data=False)}
        of_losses = [[loss.name, released_reach(loss.function) if loss.function else "1"] for loss in losses]
        return dependencies | hashes | {"losses": of_losses}

    by_loss = {loss.name: fingerprint(loss.function) for loss in losses if loss.function}
    hashes: dict[str, Json] = {name: each.code for name, each in fingerprints.items()}
    hashes["losses"] = [[loss.name, by_loss[loss.name].code if loss.function else None] for loss in losses]
    libraries: dict[str, str] = {}
    for each in [*fingerprints.values(), *by_loss.values()]:
        libraries |= each.libraries
    # The values at two sizes stand for a formula in n.
    small, large = (to_plain_data(_values("values", spec, estimator.sweep, context.h, n)) for n in (100, 1000))
    definition = {
        "model": recorded,
        "sweep": estimator.sweep,
        "h": small if small == large else [small, large],
        "interval": estimator.interval,
    }
    notes = {"about": function.about, "function": to_plain_data(spec["function"])} if function else {}
    id = ComponentId("estimators", estimator.name)
    component = Component(id, definition, dependencies | hashes, libraries, list(estimator.factors), notes=notes)
    if function:
        component.arguments.extend(name for name in function.arguments[3:] if name not in spec)
    return DeclaredComponent(component, older_dependencies)


def _function_model(
    key: str, function: Function, own: dict[str, Any], spec: dict[str, Any], context: Context
) -> tuple[FunctionEstimator, tuple[str, ...]]:
    parameters = {name: value for name, value in own.items() if name not in ("function", "r")}
    swept = [str(spec["sweep"])] if spec.get("sweep") is not None else []
    factors = [name for name in function.named(context.factors, after=3) if name not in (*parameters, *swept)]
    options = function.named(_INTERVAL_OPTIONS, after=3) if "interval" in spec else []
    asked = ["level", *(spec.get("interval") or ())]
    given = {*parameters, *swept, *factors, *(option for option in options if option in asked)}
    function.check_call(["x", "y", "at"], sorted(given), f"{key}.")
    return FunctionEstimator(function.call, parameters, tuple(options)), tuple(factors)


def _sweep(model: Model, spec: dict[str, Any]) -> str | None:
    sweep = spec.get("sweep")
    if "values" in spec and "sweep" not in spec:
        raise InputError("`values` needs `sweep`, the name of the parameter that takes them.")
    if sweep is None or isinstance(model, FunctionEstimator):
        return sweep and str(sweep)
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    if not parameters:
        raise InputError(
            "to sweep a parameter, the class must take it in __init__ and inherit sklearn's BaseEstimator."
        )
    if sweep not in parameters:
        raise InputError(f"sweep: {unknown_key(str(sweep), parameters)}")
    return str(sweep)


def _values(key: str, spec: dict[str, Any], sweep: str | None, h: object, n: int) -> tuple[Value, ...]:
    if sweep is None:
        return (np.nan,)
    given, name = (spec["values"], f"{key}.values") if "values" in spec else (h, "h")
    if "values" in spec and isinstance(given, list | tuple) and any(isinstance(value, str) for value in given):
        return tuple(value if isinstance(value, str) else number(name, value) for value in as_list(name, given))
    values = numbers(name, given, 0 if sweep.endswith("bandwidth") else -np.inf, strict=True, n=n)
    whole = isinstance(given, str) or all(isinstance(value, int | np.integer) for value in as_list(key, given))
    return tuple(map(int, values)) if whole and all(value.is_integer() for value in values) else tuple(values)


def _interval(key: str, model: Model, spec: dict[str, Any]) -> dict[str, Value] | None:
    if "interval" not in spec:
        return None
    if not hasattr(model, "interval"):
        raise InputError("`interval` needs an estimator with the method interval(X, level=…), and this has none.")
    options = {"level": 0.95} | mapping(f"{key}.interval", spec["interval"] or {}, _INTERVAL_OPTIONS)
    number("level", options["level"], 0, 1, strict=True)
    if models.base_fit(model):
        choice("side", options.get("side", SIDES[0]), SIDES)
        choice("method", options.get("method", METHODS[0]), METHODS)
    return options
