"""Builds the object that is fitted from an estimator's entry in the config."""

import inspect
from functools import partial
from typing import Any

from sklearn.base import clone

from simstudy.errors import InputError, choice
from simstudy.smoothing.local.base import LocalFit
from simstudy.smoothing.local.polynomial import LocalPolynomial
from simstudy.smoothing.local.reduced import StencilEstimator
from simstudy.smoothing.local.stencils import PLAIN, Stencil
from simstudy.smoothing.numerics.kernels import KERNELS, Kernel
from simstudy.study.config.formulas import Formula
from simstudy.study.config.values import errors_under, mapping, to_plain_data
from simstudy.study.curves.distributions import Support
from simstudy.study.usercode.loading import imported

# These keys are the study's. The rest of an estimator's entry goes to its `_target_` or its function.
STUDY_KEYS = ("sweep", "values", "linear", "baseline", "only", "interval", "model", "depends_on")
Model = Any  # the user's object, with fit and predict
# A subclass that overrides one of these methods may do more than apply a stencil, so it is not assumed to be linear.
_FITTING_METHODS = ("fit", "predict", "settle", "base_fit")


def build_model(key: str, given: object, settings: dict[str, Any], support: Support) -> Model:
    """Return a copy of the given model with the settings applied, or build the model that the settings describe."""
    if isinstance(given, type):
        raise InputError(f"give an instance, {given.__name__}(), not the class.")
    model = _built(key, settings) if given is None else clone(_built(key, given), safe=False)
    if not (hasattr(model, "fit") and hasattr(model, "predict")):
        raise InputError(f"{type(model).__name__} is no regressor: it needs the methods fit(X, y) and predict(X).")
    if given is not None and settings:
        model.set_params(**settings)
    _complete(model, support)
    return model


def with_parameter(model: Model, name: str | None, value: object) -> Model:
    """Return an unfitted copy of the model, with the parameter `name` set to the value unless `name` is None."""
    fresh = clone(model, safe=False)
    return fresh.set_params(**{name: value}) if name else fresh


def check_parameters(model: Model, sweep: str | None, value: object) -> None:
    """Check the parameters of a scikit-learn estimator now. It would otherwise fail in every replicate."""
    validate = getattr(with_parameter(model, sweep, value), "_validate_params", None)
    if validate and type(model).__module__.startswith("sklearn.") and hasattr(model, "_parameter_constraints"):
        validate()


def base_fit(model: Model) -> LocalFit | None:
    """Return the model if it is a base fit, its base if it is a stencil estimator, and None otherwise."""
    base = model.base_fit if isinstance(model, StencilEstimator) else model
    return base if isinstance(base, LocalFit) else None


def is_stencil(model: Model) -> bool:
    return isinstance(model, StencilEstimator)


def stencil_of(model: Model) -> Stencil:
    return model.stencil(model.base_fit.equivalent_kernel()) if is_stencil(model) else PLAIN


def is_known_linear(model: Model, sweep: str | None) -> bool:
    """True for a local polynomial at a fixed h, or a plain stencil over one. Such a model is linear in y."""
    base = base_fit(model)
    if type(base) is not LocalPolynomial or getattr(model, "delta", 0) == "auto":
        return False
    classes = [kind for kind in type(model).__mro__ if not kind.__module__.startswith(("simstudy.", "sklearn."))]
    if any(name in vars(kind) for kind in classes for name in _FITTING_METHODS):
        return False
    return (sweep or "").endswith("bandwidth") or isinstance(base.bandwidth, int | float)


def _built(key: str, spec: Any) -> Any:
    """Build the objects that `_target_` entries describe, as Hydra does, but with a hint for a misspelled parameter."""
    if isinstance(spec, list):
        return [_built(key, item) for item in spec]
    if not isinstance(spec, dict):
        return spec
    arguments = {name: _built(f"{key}.{name}", value) for name, value in spec.items()}
    arguments.pop("_convert_", None)  # Hydra's switch for plain lists and dicts, which ours always are
    if "_target_" not in arguments:
        return arguments
    with errors_under(key):
        target = imported(arguments.pop("_target_"))
        positional = arguments.pop("_args_", ())
        if arguments.pop("_partial_", False):
            return partial(target, *positional, **arguments)
        parameters = inspect.signature(target).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        mapping(key, arguments, [*parameters, *STUDY_KEYS])
    with errors_under(key):
        return target(*positional, **arguments)


def _complete(model: Model, support: Support) -> None:
    """Give a built-in estimator the study's support, make its kernel from a formula, and check its settings."""
    if is_stencil(model):
        model.base = model.base_fit
    base = base_fit(model)
    if base is None:
        return
    parameters = base.get_params(deep=False)
    if parameters.get("support", support) is None:
        base.set_params(support=support)
    kernel = parameters.get("kernel", KERNELS["normal"])
    if isinstance(kernel, str) and kernel.isidentifier():
        choice("kernel", kernel, KERNELS)
    elif not isinstance(kernel, Kernel):
        shape = kernel if callable(kernel) else Formula(str(kernel), "kernel", ("u",))
        base.set_params(kernel=Kernel.from_function(shape, str(to_plain_data(kernel))))
    if isinstance(base, LocalPolynomial):
        base.equivalent_kernel()
        base.remedy()
        if getattr(model, "delta", 0) != "auto":
            stencil_of(model)
