"""The trial run: the generator and each method are tried before the study, so that a mistake is not repeated.

A mistake that can only give failures is refused. One that would give wrong or unrepeatable numbers gets a warning.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.task import Failure, Status
from simstudy.study.estimands.generator import data_digest, ignore_data
from simstudy.study.estimands.outputs import RESULTS, STATUS_COLUMN
from simstudy.study.estimands.task import EstimandTask, Estimates, Method
from simstudy.study.estimands.truths import ConstantVector
from simstudy.study.usercode.isolation import NO_GENERATORS

log = logging.getLogger("simstudy")
_ATTEMPTS = 3  # an error on one replicate may be bad luck
_MAX_CHECK_SECONDS = 3  # a function that is slower than this is not called again only to be checked
_FAR_APART = 1000  # replicates that are this far apart are never in one block
_MAX_COMPARED = 100  # replicates that must have the same data, before the generator is said to ignore rng
_DIGEST = Method("digest", data_digest, {}, False, NO_GENERATORS)
_NOTHING = Method("nothing", ignore_data, {}, False, NO_GENERATORS)


class _Attempt(NamedTuple):
    rows: pd.DataFrame
    failure: Failure | None  # the first
    seconds: float


def try_generator(task: EstimandTask, where: str, workers: Workers) -> None:
    """Refuse a generator that fails on each of the first few replicates of this cell."""
    for replicate in range(_ATTEMPTS):
        failure = _attempt(task, _NOTHING, [replicate], workers).failure
        if failure is None:
            return
    assert failure
    cause = f"generate: {failure.refusal}" if failure.refusal else failure.message.replace("InputError: ", "")
    raise InputError(f"{cause}. That happened on each of {_ATTEMPTS} replicates{where}; correct the function.")


def check_randomness(task: EstimandTask, workers: Workers) -> bool:
    """Warn of a generator whose data do not come from `rng`. The result is whether its data can be repeated."""
    first = _attempt(task, _DIGEST, [0], workers)
    if first.failure or first.seconds > _MAX_CHECK_SECONDS:
        return True
    again = _attempt(task, _DIGEST, [_FAR_APART, 0], workers)
    if again.failure:
        return True
    digests = again.rows.set_index("replicate")["digest"]
    if digests[0] != first.rows["digest"][0]:
        log.warning(
            "generate gave different data when the same replicate was drawn twice, so the study cannot be repeated, "
            "and methods that run at different times will see different data. It may make its own generator, as in "
            "default_rng(), draw inside compiled code, or keep something between calls. Draw everything from the "
            "`rng` that it is given."
        )
        return False
    if digests[_FAR_APART] == digests[0]:
        # Data with few possible values can agree by chance.
        count = _ATTEMPTS if task.generator.vectorized or first.seconds > 0.02 else _MAX_COMPARED
        others = _attempt(task, _DIGEST, range(0, count * _FAR_APART, _FAR_APART), workers)
        if not others.failure and others.rows["digest"].nunique() == 1:
            log.warning(
                "generate gave the same data for each of the %s %s that were tried. It may set its own seed, as in "
                "default_rng(1) or set.seed(1). Remove that, and in Python draw from the `rng` that it is given.",
                count,
                "blocks" if task.generator.vectorized else "replicates",
            )
    return True


def try_method(
    task: EstimandTask, method: Method, truth: object, workers: Workers, data_repeat: bool = True
) -> pd.DataFrame | None:
    """The method's rows on one of the first few replicates, or None if it succeeds on none of them."""
    _note_replaced_defaults(method)
    refusals = []
    for replicate in range(_ATTEMPTS):
        attempt = _attempt(task, method, [replicate], workers)
        if attempt.failure is None:
            rows = _with_truth(attempt.rows.assign(method=method.name), truth, method.name)
            if data_repeat and attempt.seconds < _MAX_CHECK_SECONDS:
                is_repeatable = _check_repeatable(task, method, replicate, attempt.rows, workers)
                if method.vectorized and is_repeatable and not method.takes_rng:
                    _check_vectorized(task, method, workers)
            return rows
        if attempt.failure.status in (Status.TIMEOUT, Status.CRASH):
            return None
        refusals.append(attempt.failure.refusal)
    if all(refusals):
        raise InputError(f"methods.{method.name}: {refusals[0]}")
    return None


def _attempt(task: EstimandTask, method: Method, replicates: Sequence[int], workers: Workers) -> _Attempt:
    done = workers.run_task(replace(task, methods=(method,)), replicates)
    assert isinstance(done.outcome, Estimates)
    rows = pd.concat(map(pd.DataFrame, done.outcome.blocks[method.name]), ignore_index=True)
    failure = done.outcome.trials()[method.name].error
    return _Attempt(rows.drop(columns=STATUS_COLUMN, errors="ignore"), failure, done.seconds)


def _note_replaced_defaults(method: Method) -> None:
    """`def trim(data, n=3)` may not be meant to get the sample size n."""
    of_step = method.shared_step.replaced_defaults if method.shared_step else ()
    for name in (*method.replaced_defaults, *of_step):
        log.warning(
            "methods.%s: its argument %r gets the factor of that name in place of its default. If that is not meant, "
            "rename the argument, or give its value in the method's entry.",
            method.name,
            name,
        )


def _check_repeatable(task: EstimandTask, method: Method, replicate: int, rows: pd.DataFrame, workers: Workers) -> bool:
    """Call the method on a replicate again, this time after another replicate."""
    again = _attempt(task, method, [replicate + _FAR_APART, replicate], workers).rows
    again = again[again["replicate"] == replicate]
    has_failed = "error" in again and again["error"].notna().any()
    if has_failed or _same_results(rows, again, tolerance=1e-9):
        return True
    log.warning(
        "methods.%s gave different results when it was called twice on the same data, so its numbers depend on the "
        "order of the calls and cannot be repeated. If it keeps something between calls, such as a model with "
        "warm_start=True, make that inside the function. If it draws random numbers, give it an argument `rng`.",
        method.name,
    )
    return False


def _check_vectorized(task: EstimandTask, method: Method, workers: Workers) -> None:
    """Refuse a vectorized method whose answer for a replicate depends on the rest of its block."""
    in_block = _attempt(task, method, range(_ATTEMPTS), workers)
    alone = _attempt(replace(task, methods_take_blocks=False), method, range(_ATTEMPTS), workers)
    if not (in_block.failure or alone.failure or _same_results(in_block.rows, alone.rows, tolerance=1e-4)):
        raise InputError(
            f"methods.{method.name}: it gives a replicate one answer alone and another inside a block. The first axis "
            "of its data is the replicate, so each mean, sum or sort needs an axis, as in data.std(axis=-1). If it "
            "draws random numbers, give it an argument `rng`."
        )


def _same_results(first: pd.DataFrame, second: pd.DataFrame, tolerance: float) -> bool:
    """Only the standard outputs are compared, since a method's own may well be a time."""
    if len(first) != len(second):
        return False
    for name in RESULTS.intersection(first, second):
        values, others = first[name].to_numpy(float), second[name].to_numpy(float)
        scale = np.abs(values[np.isfinite(values)]).max(initial=0)
        if not np.allclose(values, others, rtol=tolerance, atol=tolerance * scale + 1e-14, equal_nan=True):
            return False
    return True


def _with_truth(rows: pd.DataFrame, truth: object, method: str) -> pd.DataFrame:
    """The rows with the study's truth, which must suit the estimands that they name."""
    estimands = list(rows["estimand"]) if "estimand" in rows else []
    is_vector = len(estimands) > 1 and all(name.isdecimal() for name in estimands)
    if isinstance(truth, Mapping):
        is_whole = not is_vector or len(estimands) == len(truth) or not all(map(str.isdecimal, truth))
        if not estimands or not set(estimands) <= set(truth) or not is_whole:
            returned = f"the estimands {_listed(estimands)}" if estimands else "one unnamed estimand"
            raise InputError(
                f"methods.{method}: it returned {returned}, but `truth` has {_listed(list(truth))}. "
                "Return a mapping from those names to their estimates, or a vector as long as a vector `truth`."
            )
        return rows.assign(truth=rows["estimand"].map(truth))
    if truth is not None and is_vector:
        if not (isinstance(truth, ConstantVector) and truth.size == len(estimands)):
            raise InputError(
                f"methods.{method}: its estimate is a ndarray of {len(estimands)} values, which are taken for "
                "estimands. Make `truth` a vector of that length, or return one number."
            )
    elif truth is not None and len(estimands) > 1:
        raise InputError(
            f"methods.{method}: it returned {_listed(estimands)}, which are taken for estimands, but there is one "
            "`truth`. Use the names estimate, se, lower, upper and pvalue; or give `truth` a value for each estimand."
        )
    if "truth" in rows and truth is None and rows["truth"].isna().any():
        raise InputError(
            f"methods.{method}: the generator's truth does not name all that it returned; match the names."
        )
    return rows if truth is None else rows.assign(truth=truth)


def _listed(names: list[str]) -> str:
    return str(names) if len(names) <= 8 else f"[{names[0]!r}, …, {names[-1]!r}] ({len(names)} in all)"
