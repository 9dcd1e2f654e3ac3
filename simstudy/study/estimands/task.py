"""Draw each replicate's data, and give every method a copy. This module is all that a worker has to import."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simstudy.study.engine.task import Failure, Monitor, Status, Step, Trial, in_one_line
from simstudy.study.estimands.outputs import BOOKKEEPING, STATUS_COLUMN, Row, as_rows
from simstudy.study.usercode.isolation import KeptGenerators, global_state, isolated, seed_globals
from simstudy.study.usercode.languages import ForeignFunction
from simstudy.study.usercode.loading import GLOBAL_GENERATORS

_DATA, _METHODS, _TRUTH = range(3)  # the streams of a replicate
_BLOCK = 1000
# Seeding the global generators costs as much as a quick replicate, so a long block first tries without.
_LONG_BLOCK = 200
_IMMUTABLE = (float, int, str, bool, np.float64, type(None))
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Generator:
    """The data of one cell. A replicate depends on the seed, the cell's levels and its own number alone."""

    call: Callable[..., Any]
    arguments: dict[str, Any]
    entropy: tuple[int, ...]
    truth: Callable[[Any], Any] | None  # of a replicate's data
    kept: KeptGenerators
    kept_by_truth: KeptGenerators

    def random(self, replicate: int, stream: int = _DATA) -> np.random.Generator:
        return np.random.default_rng(np.array((*self.entropy, stream, replicate), np.uint32))

    def global_seed(self, replicate: int, stream: int = _DATA) -> int:
        return int(np.random.SeedSequence((*self.entropy, stream, replicate, 1)).generate_state(1)[0])

    def draw(self, replicate: int, seeding: bool = True) -> Any:
        if seeding:
            seed_globals(self.global_seed(replicate))
        if self.kept.found:
            self.kept.seed(self.global_seed(replicate))
        return self.call(self.random(replicate), **_own_arguments(self.arguments))

    def truth_of(self, data: Any, replicate: int) -> Any:
        if self.kept_by_truth.found:
            self.kept_by_truth.seed(self.global_seed(replicate, _TRUTH))
        return self.truth(data) if self.truth else None


@dataclass(frozen=True)
class Method:
    name: str
    call: Callable[..., Any]
    arguments: dict[str, Any]
    takes_rng: bool
    kept: KeptGenerators


@dataclass
class Estimates:
    """Each method's rows, in blocks of columns."""

    blocks: dict[str, list[Columns]]
    first_failures: dict[str, Failure] = field(default_factory=dict)

    def followed_by(self, later: "Estimates") -> "Estimates":
        blocks = {name: earlier + later.blocks[name] for name, earlier in self.blocks.items()}
        return Estimates(blocks, later.first_failures | self.first_failures)

    def trials(self) -> dict[str, Trial]:
        seconds = {name: sum(np.nansum(block["seconds"]) for block in blocks) for name, blocks in self.blocks.items()}
        return {name: Trial(total + 1e-9, self.first_failures.get(name)) for name, total in seconds.items()}


@dataclass(frozen=True)
class EstimandTask:
    """Some methods in one cell."""

    generator: Generator
    methods: tuple[Method, ...]
    factors: tuple[str, ...]
    releases_gil = False

    @property
    def user_code(self) -> list[object]:
        return [self.generator, self.methods]

    def run(self, replicates: Sequence[int], monitor: Monitor) -> Estimates:
        in_r = [method.call for method in self.methods if isinstance(method.call, ForeignFunction)]
        for function in in_r:
            function.start()
        estimates = Estimates({method.name: [] for method in self.methods})
        needs_seeding = bool(in_r or monitor.timeout)
        kept = [self.generator.kept, self.generator.kept_by_truth, *(method.kept for method in self.methods)]
        with isolated(*kept) as caught:
            for start in range(0, len(replicates), _BLOCK):
                block = replicates[start : start + _BLOCK]
                seeding = needs_seeding or len(block) < _LONG_BLOCK
                before = global_state()
                rows = self._rows(block, monitor, caught, seeding)
                if not seeding and global_state() != before:
                    needs_seeding = True
                    rows = self._rows(block, monitor, caught, seeding=True)
                for method, found in zip(self.methods, rows, strict=True):
                    for row in found:
                        if failure := row.get("error"):
                            if isinstance(failure, str):
                                failure = Failure(Status.INVALID_OUTPUT, failure)
                            estimates.first_failures.setdefault(method.name, failure)
                            row.update({"error": failure.message, STATUS_COLUMN: failure.status.value})
                    estimates.blocks[method.name].append(_as_columns(found))
        return estimates

    def _rows(
        self, replicates: Sequence[int], monitor: Monitor, caught: list[warnings.WarningMessage], seeding: bool
    ) -> list[list[Row]]:
        rows: list[list[Row]] = [[] for _ in self.methods]
        taken = frozenset((*BOOKKEEPING, *self.factors))
        for replicate in replicates:
            data, truth, failure = self._draw(replicate, monitor, seeding)
            of_generator = [f"generate: {text}" for text in _emptied(caught)] if caught else []
            for step in range(len(self.methods)):
                found: list[Row]
                if failure:
                    found, seconds = [{"error": failure}], np.nan
                else:
                    own_data = self._copy(data, replicate)
                    found, seconds = self._call(step, own_data, replicate, monitor, seeding, taken)
                warning = "; ".join(of_generator + _emptied(caught)) if caught or of_generator else None
                for row in found:
                    row["replicate"] = replicate
                    row["seconds"] = seconds
                    if warning:
                        row["warning"] = warning
                    if truth is not None:
                        row["truth"] = truth.get(row.get("estimand"), np.nan) if isinstance(truth, dict) else truth
                    rows[step].append(row)
        return rows

    def _draw(self, replicate: int, monitor: Monitor, seeding: bool) -> tuple[Any, Any, Failure | None]:
        """The data, their truth if they have their own, and what went wrong if they could not be drawn."""

        def draw() -> tuple[Any, Any]:
            data = self.generator.draw(replicate, seeding)
            return data, self.generator.truth_of(data, replicate)

        result, _ = monitor.call(replicate, Step.GENERATE, draw)
        if isinstance(result, Failure):
            return None, None, replace(result, message=f"generate: {result.message}")
        return result[0], result[1], None

    def _copy(self, data: Any, replicate: int) -> Any:
        """Data that cannot be copied are drawn again."""
        try:
            return _copied(data)
        except Exception:
            return self.generator.draw(replicate)

    def _call(
        self, step: int, data: Any, replicate: int, monitor: Monitor, seeding: bool, taken: frozenset[str]
    ) -> tuple[list[Row], float]:
        method = self.methods[step]
        arguments = _own_arguments(method.arguments)
        if method.takes_rng:
            arguments["rng"] = self.generator.random(replicate, _METHODS)
        seed = self.generator.global_seed(replicate, _METHODS) if seeding or method.kept.found else None
        if isinstance(method.call, ForeignFunction):
            method.call.start()  # again, if R has crashed
        rows, seconds = monitor.call(
            replicate, step, lambda: as_rows(method.call(data, **arguments), taken), seed, method.kept
        )
        return [{"error": rows}] if isinstance(rows, Failure) else rows, seconds


def _own_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Copies, so that no call changes them for the next. One that cannot be copied, such as a module, is shared."""
    own = dict(arguments)
    for name, value in arguments.items():
        if type(value) not in _IMMUTABLE:
            with contextlib.suppress(Exception):
                own[name] = _copied(value)
    return own


def _copied(data: Any) -> Any:
    """A deep copy, with short cuts for the usual kinds of data."""
    kind = type(data)
    if kind in _IMMUTABLE:
        return data
    if kind is np.ndarray and data.dtype.kind != "O":
        return data.copy("K")
    if kind is tuple:
        return tuple(map(_copied, data))
    if kind is dict:
        return {name: _copied(item) for name, item in data.items()}
    return copy.deepcopy(data, {id(source): source for source in GLOBAL_GENERATORS})


def _emptied(caught: list[warnings.WarningMessage]) -> list[str]:
    texts = list(dict.fromkeys(in_one_line(warning.message) for warning in caught))  # type: ignore[arg-type]
    caught.clear()
    return texts[:5]


def _as_columns(rows: list[Row]) -> Columns:
    """Numbers, with NaN where a row has none; or text, with None."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if str in set(map(type, values)):
            columns[name] = np.array([None if value is None else str(value) for value in values], object)
        else:
            columns[name] = np.array(values, np.int64 if name == "replicate" else float)
    return columns
