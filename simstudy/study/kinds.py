"""Which kind of study a config describes. Each kind's modules are imported only for a study of that kind."""

from simstudy.errors import InputError
from simstudy.study.config import composition
from simstudy.study.config.values import Config, described
from simstudy.study.engine.study import Study

_OF_ESTIMANDS = (
    "generate",
    "methods",
    "truth",
    "measures",
    "precision",
    "alpha",
    "level",
    "null_value",
    "monte_carlo_errors",
    "on_failure",
)
_OF_CURVES = (
    *("regression", "design", "k", "n", "noise", "estimator", "kernel", "delta", "h", "support", "grid", "regions"),
    *("detail", "losses", "keep_sums"),
)
_DEFINITIONS = ("regressions", "designs", "noises", "estimators")


def read_study(config: Config) -> Study:
    """A key of the other kind would be ignored, so it is refused."""
    changed = [key for key, default in composition.defaults().items() if described(config[key]) != default]
    if "generate" not in changed and "methods" not in changed:
        for key in (key for key in _OF_ESTIMANDS if key in changed and config[key] != {}):
            raise InputError(f"{key} is for a study with `generate` and `methods`; add those, or drop it.")
        from simstudy.study.curves.study import CurveStudy

        return CurveStudy({key: value for key, value in config.items() if key not in _OF_ESTIMANDS})
    for key in (key for key in _OF_CURVES if key in changed):
        raise InputError(
            f"{key} is for a study of curves, and this one has `generate` or `methods`. "
            f"If your functions take {key}, write it as factors.{key}."
        )
    from simstudy.study.estimands.study import EstimandStudy

    own = {key: value for key, value in config.items() if key not in (*_OF_CURVES, *_DEFINITIONS)}
    has_baseline = "baseline" in changed or own["baseline"] in (config["methods"] or ())
    return EstimandStudy.of(own | {"baseline": own["baseline"] if has_baseline else None})
