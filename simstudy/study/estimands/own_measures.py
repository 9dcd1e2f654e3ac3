"""Measures that the user writes: a function of a table of estimates, with a bootstrap standard error."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.study.config.values import flag, mapping, to_plain_data
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.functions import Function

_RESAMPLES = 200

log = logging.getLogger("simstudy")


@dataclass(frozen=True)
class OwnMeasure:
    """One entry of the key `measures`."""

    name: str
    code: str  # a hash of the function's code, and of that of any function among its parameters
    about: str
    parameters: dict[str, object]  # as they are recorded
    all_estimands: bool  # it takes the rows of every estimand at once, as a loss over a whole vector does
    function: Callable[[pd.DataFrame], float] | None = None  # None if it was read from a results folder
    has_errors: bool = True  # False if only its values are wanted, which spares nearly all the resamples

    @classmethod
    def from_config(cls, name: str, given: object) -> "OwnMeasure":
        """From a function, its dotted name, or a mapping with `function` and the function's parameters."""
        parameters = mapping("", given) if isinstance(given, Mapping) else {"function": given}
        if "function" not in parameters:
            raise InputError("it needs `function`: a dotted name such as mine.loss.")
        function = Function.in_python(parameters.pop("function"))
        all_estimands = flag("all_estimands", parameters.pop("all_estimands", False))
        function.check_call(["estimates"], list(parameters), f"measures.{name}.")
        call = partial(function.call, **parameters)
        code = function.fingerprint.code
        if (of_parameters := fingerprint(parameters)).has_functions:  # the record has only the names of these
            code += of_parameters.code
        return cls(name, code, function.about, to_plain_data(parameters), all_estimands, call)

    def to_record(self) -> dict[str, object]:
        record: dict[str, object] = {"code": self.code, "about": self.about}
        if self.parameters:
            record["parameters"] = self.parameters
        if self.all_estimands:
            record["all_estimands"] = True
        return record

    def check(self, samples: list[pd.DataFrame]) -> None:
        """Refuse a function that returns no number, or that asks every method for a column which it lacks."""
        assert self.function
        lacking = []
        names_of_estimands = list(dict.fromkeys(str(name) for rows in samples for name in rows.get("estimand", ())))
        for rows in samples:
            first = rows[rows["replicate"] == rows["replicate"].iloc[0]] if self.all_estimands else rows.head(1)
            copies = pd.concat([first.assign(replicate=number) for number in range(3)], ignore_index=True)
            try:
                with warnings.catch_warnings(action="ignore"):
                    value = self.function(copies)
            except (KeyError, AttributeError) as error:
                lacking.append(f"{_in_one_line(error)}. Its table has the columns {', '.join(rows)}.")
                if "estimand" in rows and str(error).strip("'").rpartition("'")[2] in names_of_estimands:
                    lacking[-1] += (
                        f" A mapping without `estimate` names several estimands, here {', '.join(names_of_estimands)}, "
                        "whose values are in the column `estimate`. To get columns, also return an `estimate`."
                    )
                continue
            except Exception:
                continue  # copies of one replicate may be too few for it
            if np.ndim(value) or isinstance(value, str | None):
                raise InputError(f"measures.{self.name}: it returned a {type(value).__name__}; return one number.")
        if samples and len(lacking) == len(samples):
            raise InputError(f"measures.{self.name}: {lacking[0]}")

    def bootstrap(self, rows: pd.DataFrame) -> tuple[float, np.ndarray]:
        """The value, and its bootstrap values. Equally many replicates are resampled alike, which pairs methods."""
        assert self.function
        method = rows["method"].iloc[0]
        try:
            value = float(self.function(rows.copy()))
            values = np.array([float(self.function(resample)) for resample in self._resamples(rows)])
        except Exception as error:
            log.warning("The measure %r failed on %r (%s).", self.name, method, _in_one_line(error))
            return np.nan, np.full(_RESAMPLES, np.nan)
        if not np.isfinite([value, *values]).all():
            log.warning("The measure %r is not always a finite number for %r.", self.name, method)
        return value, values

    def _resamples(self, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
        random = np.random.default_rng(0)
        count = rows["replicate"].nunique() if self.all_estimands else len(rows)
        rows_of_replicate = np.arange(len(rows)).reshape(count, -1)
        for _ in range(_RESAMPLES if self.has_errors else 2):
            drawn = rows_of_replicate[random.integers(count, size=count)]
            resample = rows.take(drawn.ravel()).reset_index(drop=True)
            if self.all_estimands:
                # A replicate that is drawn twice must stay two groups when the function groups by replicate.
                resample["replicate"] = np.repeat(np.arange(count), drawn.shape[1])
            yield resample


def _in_one_line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
