"""Trying the generator and each method before the run, so that a mistake is refused rather than repeated."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from simstudy.errors import InputError
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.task import Status
from simstudy.study.estimands.task import EstimandTask, Estimates, Method
from simstudy.study.usercode.isolation import KeptGenerators

_ATTEMPTS = 3  # an error on one replicate may be bad luck
_REFUSAL = f"{InputError.__name__}: "


def try_generator(task: EstimandTask, where: str, workers: Workers) -> None:
    idle = replace(task, methods=(Method("none", _ignore, {}, False, KeptGenerators()),))
    for replicate in range(_ATTEMPTS):
        error = workers.run_task(idle, [replicate]).outcome.trials()["none"].error
        if error is None:
            return
    cause = error.message.replace(_REFUSAL, "")
    raise InputError(f"{cause}. That happened on each of {_ATTEMPTS} replicates{where}; correct the function.")


def try_method(task: EstimandTask, method: Method, truth: object, workers: Workers) -> pd.DataFrame | None:
    """The method's rows on a replicate where it succeeds, if one of the first few is such."""
    alone = replace(task, methods=(method,))
    for replicate in range(_ATTEMPTS):
        outcome = workers.run_task(alone, [replicate]).outcome
        assert isinstance(outcome, Estimates)
        error = outcome.trials()[method.name].error
        if error is None:
            rows = pd.DataFrame(outcome.blocks[method.name][0]).assign(method=method.name)
            return _with_truth(rows, truth, method.name)
        if error.refusal:
            raise InputError(f"methods.{method.name}: {error.refusal}")
        if error.status in (Status.TIMEOUT, Status.CRASH):
            break
    return None


def _with_truth(rows: pd.DataFrame, truth: object, method: str) -> pd.DataFrame:
    estimands = list(rows["estimand"]) if "estimand" in rows else []
    if isinstance(truth, Mapping):
        if not estimands or not set(estimands) <= set(truth):
            returned = f"the estimands {estimands}" if estimands else "one unnamed estimand"
            raise InputError(
                f"methods.{method}: it returned {returned}, but `truth` has {list(truth)}. "
                "Return a mapping from those names to their estimates."
            )
        return rows.assign(truth=rows["estimand"].map(truth))
    if truth is not None and len(estimands) > 1:
        raise InputError(
            f"methods.{method}: it returned {estimands}, which are taken for estimands, but there is one `truth`. "
            "Use the names estimate, se, lower, upper and p; or give `truth` a value for each estimand."
        )
    if "truth" in rows and truth is None and rows["truth"].isna().any():
        raise InputError(
            f"methods.{method}: the generator's truth does not name all that it returned; match the names."
        )
    return rows if truth is None else rows.assign(truth=truth)


def _ignore(data: object) -> float:
    return 0.0
