"""The two kinds of study, and which of them a config describes."""

from simstudy.errors import InputError
from simstudy.study.base import Study, StudyKind
from simstudy.study.config import composition
from simstudy.study.config.values import Config, to_plain_data
from simstudy.study.curves.kind import CURVES
from simstudy.study.estimands.kind import ESTIMANDS
from simstudy.study.estimands.solve import SolvingStudy
from simstudy.study.estimands.study import EstimandStudy

KINDS: dict[str, StudyKind] = {kind.name: kind for kind in (ESTIMANDS, CURVES)}
# The built-in definitions are in every config, so they say nothing of its kind.
_CURVE_DEFINITIONS = ("regressions", "designs", "noises", "estimators")


def kind_of_config(config: Config) -> StudyKind:
    has_own_functions = any(to_plain_data(config.get(key)) not in (None, {}) for key in ("generate", "methods"))
    return ESTIMANDS if has_own_functions else CURVES


def read_study(config: Config) -> Study:
    """Check the config, and make a study of it. A key of the other kind would be ignored, so it is refused."""
    given = [
        key for key, default in composition.defaults().items() if to_plain_data(config.get(key)) not in (default, {})
    ]
    if kind_of_config(config) is ESTIMANDS:
        if misplaced := [key for key in CURVES.config_keys if key in given]:
            raise InputError(
                f"{misplaced[0]} is for a study of curves, and this one has `generate` or `methods`. "
                f"If your functions take {misplaced[0]}, write it as factors.{misplaced[0]}."
            )
        of_kind = {key: value for key, value in config.items() if key not in (*CURVES.config_keys, *_CURVE_DEFINITIONS)}
        study_class = SolvingStudy if "solve" in given else EstimandStudy
        return study_class(ESTIMANDS, of_kind if "baseline" in given else of_kind | {"baseline": None})

    if misplaced := [key for key in ESTIMANDS.config_keys if key in given]:
        raise InputError(f"{misplaced[0]} is for a study with `generate` and `methods`; add those, or drop it.")
    from simstudy.study.curves.study import CurveStudy  # only now, since it loads scikit-learn and numba

    of_kind = {key: value for key, value in config.items() if key not in ESTIMANDS.config_keys}
    return CurveStudy(CURVES, of_kind if "baseline" in given else of_kind | {"baseline": "ht"})
