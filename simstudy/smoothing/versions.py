"""The version of each built-in algorithm. A study stores these, to tell when an upgrade has changed its results.

Raise a version whenever the algorithm's output changes on any input. In release 1.0.0 every version was 1. This module
refers to the estimators by name, so that importing it is quick.
"""

from collections.abc import Iterator, Mapping

VERSIONS: dict[str, int] = {
    # Fits at a given bandwidth
    "stencil": 1,  # the placing of nodes and the boundary rule, which every base fit goes through
    "local_polynomial": 1,
    "density": 1,
    "local_likelihood": 1,
    "hazard": 1,
    "varying_coefficient": 1,
    "variance_reduced": 1,
    "choi_hall": 1,
    # Selectors
    "local_polynomial.plugin": 2,
    "local_polynomial.rule_of_thumb": 2,
    "local_polynomial.cv": 2,
    "local_polynomial.local": 2,
    "local_polynomial.risk": 2,
    "density.plugin": 2,
    "density.rule_of_thumb": 2,
    "local_likelihood.cv": 1,
    "hazard.cv": 1,
    "varying_coefficient.cv": 1,
    "variance_reduced.auto": 2,
    # Standard errors and intervals
    "local_polynomial.interval": 2,
    "density.interval": 1,
    "local_likelihood.interval": 2,
    "hazard.interval": 2,
}

_ALGORITHM_OF_CLASS = {
    "LocalFit": "stencil",
    "LocalPolynomial": "local_polynomial",
    "KernelDensity": "density",
    "LocalLikelihood": "local_likelihood",
    "HazardRate": "hazard",
    "VaryingCoefficient": "varying_coefficient",
    "VarianceReduced": "variance_reduced",
    "ChoiHall": "choi_hall",
}
# For each selector, the other selectors that it builds on or falls back to.
_RELIES_ON = {
    "local_polynomial.local": ("local_polynomial.plugin",),
    "local_polynomial.risk": ("local_polynomial.plugin",),
    "local_polynomial.plugin": ("local_polynomial.cv", "local_polynomial.rule_of_thumb"),
    "density.plugin": ("density.rule_of_thumb",),
    "variance_reduced.auto": ("local_polynomial.risk",),
}


def algorithms_of(model: object, interval: bool = False, swept: str | None = None) -> dict[str, int]:
    """Return the built-in algorithms that a model's output depends on, with their versions.

    Parameters
    ----------
    model : object
        Any estimator, fitted or not. Subclasses count as their built-in parents, and a wrapper such
        as a `Pipeline` is searched through its parameters. A class may state its own `algorithm_version`.
    interval : bool
        Whether intervals are asked of it too.
    swept : str or None
        A parameter that is overridden by numbers, such as "base__bandwidth". Its selector never runs.

    Returns
    -------
    dict
        Names to versions, sorted by name. Empty if nothing built in takes part.

    Examples
    --------
    >>> from simstudy import VarianceReduced
    >>> list(algorithms_of(VarianceReduced(), swept="base__bandwidth"))
    ['local_polynomial', 'stencil', 'variance_reduced']
    """
    return dict(sorted(_search(model, interval, swept or "", wrapped=False)))


def _search(model: object, interval: bool, swept: str, wrapped: bool) -> Iterator[tuple[str, int]]:
    """Yield the algorithms of a model and of the models among its parameters.

    `wrapped` is true inside another package's estimator. Such an estimator may set any parameter, as a grid search
    does, so every selector has to be counted.
    """
    if isinstance(model, Mapping | list | tuple):
        for part in model.values() if isinstance(model, Mapping) else model:
            yield from _search(part, interval, swept, wrapped)
        return
    if isinstance(model, type):
        return
    for parent in type(model).__mro__:
        if "algorithm_version" in vars(parent):
            yield parent.__name__, vars(parent)["algorithm_version"]

    built_in = [parent.__name__ for parent in type(model).__mro__ if parent.__module__.startswith("simstudy.")]
    settings = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    for name in built_in:
        if name in _ALGORITHM_OF_CLASS:
            yield from _used(_ALGORITHM_OF_CLASS[name], settings, interval, swept, wrapped)
    if "StencilEstimator" in built_in and getattr(model, "base", None) is None:
        default = {"bandwidth": "plugin"}
        yield "stencil", VERSIONS["stencil"]
        yield from _used("local_polynomial", default, interval, swept.removeprefix("base__"), wrapped)
    for name, part in settings.items():
        inner = swept.removeprefix(f"{name}__") if swept.startswith(f"{name}__") else ""
        yield from _search(part, interval, inner, wrapped or not built_in)


def _used(
    algorithm: str, settings: Mapping[str, object], interval: bool, swept: str, wrapped: bool
) -> Iterator[tuple[str, int]]:
    """Yield an algorithm, the selectors that its settings name and, if `interval` is true, its interval."""
    options = [settings.get(parameter) for parameter in ("bandwidth", "delta") if parameter != swept]
    names = [algorithm] + [f"{algorithm}.{option}" for option in options if isinstance(option, str)]
    if wrapped:
        names += [name for name in VERSIONS if name.startswith(f"{algorithm}.") and not name.endswith(".interval")]
    if interval:
        names.append(f"{algorithm}.interval")
    while names:
        name = names.pop()
        names += _RELIES_ON.get(name, ())
        if name in VERSIONS:
            yield name, VERSIONS[name]
