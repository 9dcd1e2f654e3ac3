"""The work of one cell: draw each replicate's data, and give every method its own copy.

Ordinary Python functions are called one replicate at a time. If the generator or a method is vectorized, or is written
in another language, the replicates go in blocks. Workers import this module, so it must stay quick to import.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.study.engine.task import Failure, Monitor, Status, Step, Trial, in_one_line
from simstudy.study.estimands import truths
from simstudy.study.estimands.generator import (
    FALLBACK_BLOCK_SIZE,
    CellSampler,
    Stream,
    copied,
    copied_arguments,
    is_tried_singly,
    split,
    stack,
)
from simstudy.study.estimands.outputs import (
    BOOKKEEPING,
    PLACE,
    STATUS_COLUMN,
    Columns,
    Row,
    as_columns,
    as_rows,
    check_values,
    merge,
)
from simstudy.study.usercode.isolation import KeptGenerators, global_state, isolated
from simstudy.study.usercode.languages import Answer, ForeignData, ForeignFunction, seed_after, start_interpreter

_ROWS_AT_ONCE = 1000  # replicates whose rows are held as Python objects, before they become columns
_MAX_STACKED = 200  # replicates in a block, when each has to be drawn by its own call
# The global generators are seeded only if the functions use them; see `_seeded_if_needed`. That is found out on
# the first few replicates, if there are enough of them to be worth it.
_MIN_TO_SKIP_GLOBAL_SEEDS = 50
_PROBED_REPLICATES = 5
_MIN_TO_FIND_BLOCK_SIZE = 50  # with fewer replicates than this, another language gets small blocks
_SMALL_BLOCK_SIZE = 10
_SHORT_CALL = 0.002  # seconds
_MAX_WARNINGS = 5  # different ones from one call
T = TypeVar("T")


@dataclass(frozen=True)
class Method:
    """A method, with the arguments that it is given in one cell."""

    name: str
    call: Callable[..., Any]
    arguments: dict[str, Any]
    takes_rng: bool
    kept: KeptGenerators
    vectorized: bool = False
    replaced_defaults: tuple[str, ...] = ()  # arguments with a default, which get a factor instead
    shared_step: "Method | None" = None  # its result takes the place of the data


@dataclass
class Estimates:
    """Each method's rows, in blocks of columns."""

    blocks: dict[str, list[Columns]]
    refusals: dict[str, str] = field(default_factory=dict)  # `Failure.refusal`, by the failure's message
    other_seconds: float = 0.0  # spent outside the methods, mostly in drawing the data

    def followed_by(self, later: "Estimates") -> "Estimates":
        blocks = {name: earlier + later.blocks[name] for name, earlier in self.blocks.items()}
        return Estimates(blocks, self.refusals | later.refusals, self.other_seconds + later.other_seconds)

    def part_for(self, task: "EstimandTask", names: Mapping[str, str]) -> "Estimates":
        return replace(self, blocks={method.name: self.blocks[names[method.name]] for method in task.methods})

    def trials(self) -> dict[str, Trial]:
        seconds = {name: sum(np.nansum(block["seconds"]) for block in blocks) for name, blocks in self.blocks.items()}
        return {name: Trial(total + 1e-9, self._first_failure(name)) for name, total in seconds.items()}

    def _first_failure(self, method: str) -> Failure | None:
        for block in self.blocks[method]:
            for message, status in zip(block.get("error", ()), block.get(STATUS_COLUMN, ()), strict=True):
                if message:
                    return Failure(Status(status), message, refusal=self.refusals.get(message))
        return None


@dataclass(frozen=True)
class EstimandTask:
    """Some methods in one cell."""

    generator: CellSampler
    methods: tuple[Method, ...]
    factors: tuple[str, ...]
    methods_take_blocks: bool = True  # the trial run also calls vectorized methods on single replicates
    releases_gil = False
    expected_seconds = None

    @property
    def user_code(self) -> list[object]:
        return [self.generator, self.methods]

    @property
    def functions(self) -> list[CellSampler | Method]:
        return [self.generator, *self.methods, *(method.shared_step for method in self.methods if method.shared_step)]

    def renamed(self, names: Mapping[str, str]) -> "EstimandTask":
        return replace(self, methods=tuple(replace(method, name=names[method.name]) for method in self.methods))

    def joined(self, other: "EstimandTask") -> "EstimandTask":
        return replace(self, methods=tuple({each.name: each for each in (*self.methods, *other.methods)}.values()))

    def run(self, replicates: Sequence[int], monitor: Monitor) -> Estimates:
        functions = self.functions
        for function in functions:
            start_interpreter(function.call)
        start = perf_counter()
        with isolated(self.generator.kept_by_truth, *(function.kept for function in functions)) as caught:
            run = _Computation(self, monitor, caught)
            if any(function.vectorized or isinstance(function.call, ForeignFunction) for function in functions):
                run.in_blocks(replicates)
            else:
                run.singly(replicates)
        seconds = perf_counter() - start
        spare_seconds = run.spare_seconds(seconds, len(replicates))
        monitor.spare_seconds += spare_seconds
        in_methods = sum(trial.share for trial in run.estimates.trials().values())
        run.estimates.other_seconds = max(seconds - spare_seconds - in_methods, 0)
        return run.estimates


class _Replicate(NamedTuple):
    """One replicate's data, or why they could not be drawn."""

    replicate: int
    data: Any
    truth: Any
    warnings: list[str]
    failure: Failure | None = None


@dataclass
class _Block:
    """The data of several replicates: a list of samples, or the arrays of a vectorized generator, or both."""

    replicates: np.ndarray  # those whose data could be drawn
    arrays: Any  # the first axis is the replicate; None if the data have not been stacked
    truths: np.ndarray | list[Any] | None  # a number for each replicate, or a list of any truths
    warnings: list[str] = field(default_factory=list)  # of the call that drew all the arrays
    drawn: dict[int, _Replicate] = field(default_factory=dict)

    def samples(self, replicates: Sequence[int]) -> list[_Replicate]:
        if self.drawn:
            return [self.drawn[replicate] for replicate in replicates]
        samples = []
        for replicate in replicates:
            index = int(replicate - self.replicates[0])
            truth = None if self.truths is None else self.truths[index]
            samples.append(_Replicate(replicate, split(self.arrays, index), truth, self.warnings))
        return samples


class _Computation:
    """Some replicates of a task, whose rows it collects in `estimates`. `index` is a method's position in the task."""

    def __init__(self, task: EstimandTask, monitor: Monitor, caught: list[warnings.WarningMessage]) -> None:
        self.estimates = Estimates({method.name: [] for method in task.methods})
        self._generator = task.generator
        self._methods = task.methods
        self._taken = frozenset((*BOOKKEEPING, STATUS_COLUMN, *task.factors))
        self._methods_take_blocks = task.methods_take_blocks
        self._monitor = monitor
        self._caught = caught
        keeps_rngs = any(function.kept.found for function in task.functions)
        self._needs_seeding = bool(monitor.timeout or keeps_rngs)
        self._drawn = 0
        self._seconds_on_wanted = 0.0
        self._foreign_seeds: dict[tuple[int, Stream], int] = {}
        self._step_results: dict[tuple[str, int, bool], tuple[_Replicate, float]] = {}  # of one replicate or block

    # One replicate at a time

    def singly(self, replicates: Sequence[int]) -> None:
        start = perf_counter()
        first = _PROBED_REPLICATES if len(replicates) >= _MIN_TO_SKIP_GLOBAL_SEEDS else _ROWS_AT_ONCE
        chunks = [replicates[:first]]
        chunks += [replicates[at : at + _ROWS_AT_ONCE] for at in range(first, len(replicates), _ROWS_AT_ONCE)]
        for chunk in chunks:
            rows = self._seeded_if_needed(len(replicates), partial(self._rows_of_all_methods, chunk))
            for method, found in zip(self._methods, rows, strict=True):
                self._collect(method, as_columns(found))
        seconds = perf_counter() - start
        if seconds < _SHORT_CALL * len(replicates) * len(self._methods):
            self._monitor.short_call_seconds += seconds

    def _rows_of_all_methods(self, replicates: Sequence[int], seeding: bool) -> list[list[Row]]:
        rows: list[list[Row]] = [[] for _ in self._methods]
        for replicate in replicates:
            sample = self._draw(replicate, seeding)
            for index, found in enumerate(rows):
                found += self._call(index, sample, seeding)
            self._step_results.clear()
        return rows

    def _seeded_if_needed(self, count: int, work: Callable[[bool], T]) -> T:
        """Do some work, which is told whether to seed the global generators before each call.

        Seeding costs more than a quick call, and few functions use the global generators. So work on many replicates
        is first done without, and is done again only if the generators' state has moved.
        """
        if not self._needs_seeding and count >= _MIN_TO_SKIP_GLOBAL_SEEDS:
            before = global_state()
            result = work(False)
            if global_state() == before:
                return result
            self._needs_seeding = True
        return work(True)

    def _draw(self, replicate: int, seeding: bool) -> _Replicate:
        generator = self._generator
        seed = generator.global_seed(replicate) if seeding else None

        def draw() -> tuple[Any, Any]:
            data = generator.call_one(replicate)
            return data, generator.truth_of(data, replicate)

        result, _ = self._monitor.call(replicate, Step.GENERATE, draw, seed, generator.kept)
        return _as_sample(replicate, result, self._new_warnings())

    def _call(self, index: int, sample: _Replicate, seeding: bool) -> list[Row]:
        """The rows of one method for one replicate."""
        method = self._methods[index]
        shared_seconds = 0.0
        if method.shared_step and not sample.failure:
            sample, shared_seconds = self._after_shared_step(method.shared_step, index, sample, seeding)
        if sample.failure:
            return self._labelled(sample.failure, sample, np.nan, [])
        data = sample.data if method.shared_step else self._own_copy(sample, method)
        seed = self._generator.global_seed(sample.replicate, Stream.METHODS) if seeding else None

        def call() -> list[Row]:
            arguments = self._arguments(method, sample.replicate, Stream.METHODS)
            if not method.vectorized:
                return as_rows(method.call(data, **arguments), self._taken)
            rows = as_rows(method.call(stack([data]), **arguments), self._taken, size=1)
            return [{name: np.asarray(values).item() for name, values in row.items()} for row in rows]

        result, seconds = self._monitor.call(sample.replicate, index, call, seed, method.kept)
        return self._labelled(result, sample, shared_seconds + seconds, self._new_warnings())

    def _arguments(self, method: Method, replicate: int, stream: Stream) -> dict[str, Any]:
        """Return the arguments of one call. A random generator among them must have been seeded before it is copied."""
        arguments = copied_arguments(method.arguments)
        if method.takes_rng:
            arguments["rng"] = self._generator.random(replicate, stream)
        return arguments

    def _after_shared_step(
        self, shared: Method, index: int, sample: _Replicate, seeding: bool
    ) -> tuple[_Replicate, float]:
        """The sample with a copy of the shared step's result as its data, and the seconds that the step took."""
        key = (shared.name, sample.replicate, seeding)
        if key not in self._step_results:
            self._step_results[key] = self._call_shared_step(shared, index, sample, seeding)
        result, seconds = self._step_results[key]
        try:
            return result._replace(data=copied(result.data)), seconds
        except Exception:  # a result that cannot be copied is computed again for the next method
            return self._step_results.pop(key)

    def _call_shared_step(
        self, shared: Method, index: int, sample: _Replicate, seeding: bool
    ) -> tuple[_Replicate, float]:
        """Run the shared step for the first method that needs it."""
        replicate = sample.replicate
        seed = self._generator.global_seed(replicate, Stream.SHARED_STEPS) if seeding else None
        data = self._own_copy(sample, shared)

        def call() -> Any:
            return shared.call(data, **self._arguments(shared, replicate, Stream.SHARED_STEPS))

        result, seconds = self._monitor.call(replicate, self._step_of_shared(index), call, seed, shared.kept)
        warned = sample.warnings + [f"{shared.name}: {text}" for text in self._new_warnings()]
        if isinstance(result, Failure):
            failure = replace(result, message=f"{shared.name}: {result.message}")
            return sample._replace(data=None, warnings=warned, failure=failure), seconds
        return sample._replace(data=result, warnings=warned), seconds

    def _own_copy(self, sample: _Replicate, method: Method) -> Any:
        data = sample.data
        if isinstance(method.call, ForeignFunction):
            method.call.start()  # again, if its interpreter has crashed
            return data
        try:
            return copied(data.value if type(data) is ForeignData else data)
        except Exception:  # data that cannot be copied are drawn again
            return self._generator.draw(sample.replicate)

    def _labelled(
        self, result: list[Row] | Failure, sample: _Replicate, seconds: float, warned: list[str]
    ) -> list[Row]:
        """The rows of one call, with their bookkeeping."""
        if isinstance(result, Failure):
            if result.refusal:
                self.estimates.refusals[result.message] = result.refusal
            result = [{"error": result.message, STATUS_COLUMN: result.status.value}]
        for place, row in enumerate(result):
            row["replicate"] = sample.replicate
            row[PLACE] = place
            row["seconds"] = seconds
            if warned or sample.warnings:
                row["warning"] = "; ".join(sample.warnings + warned)
            if sample.truth is not None:
                row["truth"] = truths.of_estimand(sample.truth, row.get("estimand"))
        return result

    def _new_warnings(self) -> list[str]:
        """The warnings since this was last asked."""
        if not self._caught:
            return []
        texts = _as_texts([warning.message for warning in self._caught])
        self._caught.clear()
        return texts

    def _collect(self, method: Method, groups: list[Columns]) -> None:
        checked = [part for group in groups for part in check_values(group)]
        self.estimates.blocks[method.name].append(merge(checked))

    # A block of replicates at a time

    def in_blocks(self, replicates: Sequence[int]) -> None:
        """A vectorized function always gets a whole block, so that its numbers do not depend on what is asked for."""
        needs_whole_blocks = self._generator.vectorized or any(method.vectorized for method in self._methods)
        # Blocks for another language may have any size, so a few replicates are not worth the draw that finds one.
        should_find_size = needs_whole_blocks or len(replicates) >= _MIN_TO_FIND_BLOCK_SIZE
        size = self._block_size() if should_find_size else _SMALL_BLOCK_SIZE
        if isinstance(size, Failure):
            for index, method in enumerate(self._methods):
                failed = [_as_sample(each, size, []) for each in replicates]
                self._collect(method, as_columns(self._call_each(index, failed)))
            return
        for first, wanted in _by_block(replicates, size):
            drawn = range(first, first + size) if needs_whole_blocks else wanted
            self._drawn += len(drawn)
            block = self._draw_block(drawn)
            for index, method in enumerate(self._methods):
                if method.vectorized and self._methods_take_blocks:
                    self._collect(method, self._call_vectorized(index, block, first, wanted))
                    continue
                start = perf_counter()
                if isinstance(method.call, ForeignFunction):
                    rows = self._call_foreign(index, method.call, block.samples(wanted))
                else:
                    rows = self._call_each(index, block.samples(wanted))
                self._seconds_on_wanted += perf_counter() - start
                self._collect(method, as_columns(rows))
            self._foreign_seeds.clear()
            self._step_results.clear()

    def spare_seconds(self, seconds: float, wanted: int) -> float:
        """The part of the run's time that went on replicates which only filled a block."""
        return (seconds - self._seconds_on_wanted) * (1 - wanted / self._drawn) if self._drawn else 0.0

    def _block_size(self) -> int | Failure:
        size, _ = self._monitor.call(-1, Step.GENERATE_BLOCK, lambda: self._generator.block_size)
        self._caught.clear()
        if isinstance(size, Failure):
            if size.status is Status.ENVIRONMENT:
                return size
            size = FALLBACK_BLOCK_SIZE
        return int(size if self._generator.vectorized else min(size, _MAX_STACKED))

    def _draw_block(self, replicates: Sequence[int]) -> _Block:
        generator = self._generator
        if generator.vectorized and (block := self._draw_vectorized(replicates)):
            return block
        if isinstance(generator.call, ForeignFunction):
            samples = self._draw_foreign(generator.call, replicates)
        else:
            samples = self._seeded_if_needed(
                len(replicates), lambda seeding: [_detached(self._draw(each, seeding)) for each in replicates]
            )
        sound = [sample for sample in samples if not sample.failure]
        found = [sample.truth for sample in sound]
        return _Block(
            replicates=np.array([sample.replicate for sample in sound], np.int64),
            arrays=None,
            truths=found if any(truth is not None for truth in found) else None,
            drawn={sample.replicate: sample for sample in samples},
        )

    def _draw_vectorized(self, replicates: Sequence[int]) -> _Block | None:
        """None if the call fails. The replicates are then drawn singly, so that only some of them fail."""
        generator, first = self._generator, replicates[0]

        def draw() -> _Block:
            arrays = generator.call_block(first)
            found = truths.in_block(generator.truth, arrays, len(replicates))
            if found is NotImplemented:
                found = [generator.truth_of(split(arrays, each - first), each) for each in replicates]
            return _Block(np.arange(first, first + len(replicates)), arrays, found)

        seed = generator.global_seed(first, Stream.BLOCK_DATA)
        block, _ = self._monitor.call(first, Step.GENERATE_BLOCK, draw, seed, generator.kept)
        warned = self._new_warnings()
        if isinstance(block, Failure):
            if not is_tried_singly(block):
                drawn = {each: _as_sample(each, block, warned) for each in replicates}
                return _Block(np.zeros(0, np.int64), None, None, drawn=drawn)
            return None
        return replace(block, warnings=[f"generate, somewhere in this block: {text}" for text in warned])

    def _call_each(self, index: int, samples: list[_Replicate]) -> list[Row]:
        return self._seeded_if_needed(
            len(samples), lambda seeding: [row for sample in samples for row in self._call(index, sample, seeding)]
        )

    def _call_vectorized(self, index: int, block: _Block, first: int, wanted: Sequence[int]) -> list[Columns]:
        """Call a method on the whole block. If that fails, call it on each replicate, so that only some fail."""
        method, size = self._methods[index], len(block.replicates)

        def call() -> list[Row]:
            arguments = self._arguments(method, first, Stream.BLOCK_METHODS)
            if block.arrays is None:
                data = [sample.data for sample in block.drawn.values() if not sample.failure]
                block.arrays = stack([each.value if type(each) is ForeignData else each for each in data])
            return as_rows(method.call(copied(block.arrays), **arguments), self._taken, size)

        seed = self._generator.global_seed(first, Stream.BLOCK_METHODS)
        rows, seconds = self._monitor.call(first, self._step_of_block(index), call, seed, method.kept)
        warned = self._new_warnings()
        if isinstance(rows, Failure):
            samples = block.samples(wanted)
            if rows.refusal or (method.takes_rng and not is_tried_singly(rows)):
                return as_columns([self._labelled(each.failure or rows, each, np.nan, [])[0] for each in samples])
            return as_columns(self._call_each(index, samples))

        is_wanted = np.isin(block.replicates, _as_array(wanted))
        shared = {"replicate": block.replicates, "seconds": np.full(size, seconds / size)}
        if warned or block.warnings or any(sample.warnings for sample in block.drawn.values()):
            texts = self._warnings_by_replicate(index, block, is_wanted, warned)
            if any(texts):
                shared["warning"] = texts
        groups = []
        for place, row in enumerate(rows):
            columns = row | shared | {PLACE: np.full(size, place)}
            estimand = row.get("estimand")
            if isinstance(estimand, str):
                columns["estimand"] = np.full(size, estimand, object)
            if isinstance(block.truths, list):
                columns["truth"] = np.array([truths.of_estimand(truth, estimand) for truth in block.truths])
            elif block.truths is not None:
                columns["truth"] = block.truths
            if is_wanted.any():
                groups.append({name: values[is_wanted] for name, values in columns.items()})
        if size < len(block.drawn):
            groups += as_columns(self._call_each(index, [each for each in block.samples(wanted) if each.failure]))
        return groups

    def _warnings_by_replicate(self, index: int, block: _Block, is_wanted: np.ndarray, warned: list[str]) -> np.ndarray:
        """If the method warned on the block, it is called on each replicate alone to find which of them warn."""
        texts = np.full(len(block.replicates), None)
        positions = np.flatnonzero(is_wanted)
        for position, sample in zip(positions, block.samples(block.replicates[positions].tolist()), strict=True):
            if warned and not self._methods[index].takes_rng:  # alone, a random method would draw other numbers
                texts[position] = self._call(index, sample, seeding=True)[0].get("warning")
            elif warned or sample.warnings:
                texts[position] = "; ".join(sample.warnings + [f"somewhere in this block: {text}" for text in warned])
        return texts

    def _draw_foreign(self, function: ForeignFunction, replicates: Sequence[int]) -> list[_Replicate]:
        generator = self._generator
        same_language = all(type(method.call) is type(function) for method in self._methods)
        convert = not (same_language and truths.is_held_by_data(generator.truth))
        draw = partial(function.generate_many, generator.arguments, self._seeds(replicates, Stream.DATA), convert)
        answers, _ = self._monitor.call(replicates[0], Step.GENERATE_BLOCK, draw)
        if isinstance(answers, Failure):
            return [self._draw(replicate, seeding=True) for replicate in replicates]
        samples = []
        for replicate, answer in zip(replicates, answers, strict=True):
            result = _read(answer, lambda data, at=replicate: (data, generator.truth_of(data, at)))  # type: ignore[misc]
            samples.append(_as_sample(replicate, result, _as_texts(answer.warnings)))
        return samples

    def _call_foreign(self, index: int, function: ForeignFunction, samples: list[_Replicate]) -> list[Row]:
        """Send the interpreter all the samples at once. Under a timeout, or after a crash, send them singly."""
        sound = [sample for sample in samples if not sample.failure]
        answers = None
        if len(sound) > 1 and not self._monitor.timeout:
            seeds = self._seeds([sample.replicate for sample in sound], Stream.METHODS)
            call = partial(function.call_with, [(each.data,) for each in sound], self._methods[index].arguments, seeds)
            answers, _ = self._monitor.call(sound[0].replicate, self._step_of_block(index), call)
        if not isinstance(answers, list):
            return [row for sample in samples for row in self._call(index, sample, seeding=True)]
        rows = self._call_each(index, [sample for sample in samples if sample.failure])
        for sample, answer in zip(sound, answers, strict=True):
            result = _read(answer, partial(as_rows, taken=self._taken))
            rows += self._labelled(result, sample, answer.seconds, _as_texts(answer.warnings))
        return rows

    def _seeds(self, replicates: Sequence[int], stream: Stream) -> list[int]:
        """The seeds that a foreign function would draw if it were called singly. All methods share them."""
        for replicate in replicates:
            if (replicate, stream) not in self._foreign_seeds:
                seed = seed_after(self._generator.global_seed(replicate, stream))
                self._foreign_seeds[replicate, stream] = seed
        return [self._foreign_seeds[replicate, stream] for replicate in replicates]

    def _step_of_block(self, index: int) -> int:
        """The monitor's number for a call on a block, so that its crash is not blamed on the first replicate."""
        return len(self._methods) + index

    def _step_of_shared(self, index: int) -> int:
        """The monitor's number for a call of a shared step, so that its crash is not blamed on the method."""
        return 2 * len(self._methods) + index


def _as_sample(replicate: int, result: tuple[Any, Any] | Failure, warned: list[str]) -> _Replicate:
    """From the data and their truth, or from the generator's failure."""
    warned = [f"generate: {text}" for text in warned] if warned else warned
    if isinstance(result, Failure):
        return _Replicate(replicate, None, None, warned, replace(result, message=f"generate: {result.message}"))
    return _Replicate(replicate, result[0], result[1], warned)


def _detached(sample: _Replicate) -> _Replicate:
    """The sample with its own copy of the data, since a generator may fill the same array again for the next one."""
    try:
        return _Replicate(sample.replicate, copied(sample.data), *sample[2:])
    except Exception:
        return sample


def _read(answer: Answer, read: Callable[[Any], T]) -> T | Failure:
    """What `read` makes of a foreign function's value, unless the function or the reading failed."""
    if answer.error:
        return Failure.of(answer.error)
    try:
        return read(answer.value)
    except Exception as error:
        return Failure.of(error)


def _as_texts(warned: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(map(in_one_line, warned)))[:_MAX_WARNINGS]


def _by_block(replicates: Sequence[int], size: int) -> list[tuple[int, Sequence[int]]]:
    """The first replicate of each block, with those of the given replicates that the block holds."""
    if isinstance(replicates, range) and replicates.step == 1:
        firsts = range(replicates.start - replicates.start % size, replicates.stop, size)
        return [(first, range(max(first, replicates.start), min(first + size, replicates.stop))) for first in firsts]
    return [(block * size, list(inside)) for block, inside in groupby(map(int, replicates), lambda each: each // size)]


def _as_array(replicates: Sequence[int]) -> np.ndarray:
    if isinstance(replicates, range):
        return np.arange(replicates.start, replicates.stop, replicates.step)
    return np.array(replicates)
