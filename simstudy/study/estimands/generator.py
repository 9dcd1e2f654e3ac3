"""Drawing a cell's data, one replicate at a time or a block of replicates at once."""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.study.engine.task import Failure, OutputError, Status
from simstudy.study.estimands.truths import is_held_by_data
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.isolation import KeptGenerators, seed_globals
from simstudy.study.usercode.languages import ForeignData, ForeignFunction
from simstudy.study.usercode.loading import GLOBAL_GENERATORS

# A block is the largest of these that holds at most `_MAX_BLOCK_VALUES` numbers. The draws of a vectorized generator
# depend on these constants, so stored results rely on them.
_BLOCK_SIZES = (1000, 100, 10, 1)
_MAX_BLOCK_VALUES = 2_000_000
FALLBACK_BLOCK_SIZE = 100  # if the size of the data cannot be found
_IMMUTABLE = frozenset((float, int, str, bool, np.float64, type(None)))


class Stream(IntEnum):
    """The independent random streams of a replicate. A block's streams are those of its first replicate."""

    DATA = 0
    METHODS = 1
    TRUTH = 2
    BLOCK_DATA = 3
    BLOCK_METHODS = 4
    SHARED_STEPS = 5


@dataclass(frozen=True)
class CellSampler:
    """Draws the data of one cell, with the user's function `generate`.

    A replicate depends only on the seed, the levels that the function takes, and its own number.
    """

    call: Callable[..., Any]
    arguments: dict[str, Any]
    entropy: tuple[int, ...]  # a hash of the seed and those levels, which seeds each replicate with its number
    truth: Callable[[Any], Any] | None  # finds the truth in a replicate's data
    kept: KeptGenerators  # random generators that the function keeps between calls, such as one in its module
    kept_by_truth: KeptGenerators
    vectorized: bool = False

    def random(self, replicate: int, stream: Stream = Stream.DATA) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.array((*self.entropy, stream, replicate), np.uint32)))

    def global_seed(self, replicate: int, stream: Stream = Stream.DATA) -> int:
        """The seed for numpy's and Python's global generators."""
        words = np.array((*self.entropy, stream, replicate, 1), np.uint32)
        return int(np.random.SeedSequence(words).generate_state(1)[0])

    def draw(self, replicate: int) -> Any:
        """One replicate's data, exactly as a method in Python gets them."""
        if self.vectorized:
            index = replicate % self.block_size
            self._seed(replicate - index, Stream.BLOCK_DATA)
            try:
                return copied(split(self.call_block(replicate - index), index))
            except Exception as error:
                if not is_tried_singly(Failure.of(error)):
                    raise
        self._seed(replicate, Stream.DATA)
        data = self.call_one(replicate)
        return data.value if isinstance(data, ForeignData) else data

    def call_one(self, replicate: int) -> Any:
        """Call the function for this replicate alone. The caller seeds the global generators."""
        if isinstance(self.call, ForeignFunction):
            return self.call.generate(**self.arguments)
        rng = self.random(replicate)
        if self.vectorized:
            return split(self._call_vectorized(rng, 1), 0)
        return self.call(rng, **copied_arguments(self.arguments))

    def call_block(self, first: int) -> Any:
        """Call a vectorized function for the block that starts at this replicate."""
        return self._call_vectorized(self.random(first, Stream.BLOCK_DATA), self.block_size)

    def truth_of(self, data: Any, replicate: int) -> Any:
        if self.kept_by_truth.found:
            self.kept_by_truth.seed(self.global_seed(replicate, Stream.TRUTH))
        if isinstance(data, ForeignData):
            data = {"truth": data.truth} if is_held_by_data(self.truth) else data.value
        return self.truth(data) if self.truth else None

    @cached_property
    def block_size(self) -> int:
        """The number of replicates in a block, from the size of the data when the first replicate is drawn alone."""
        self._seed(0, Stream.DATA)
        try:
            values = _count_values(self.call_one(0))
        except Exception as error:
            if Failure.of(error).status is Status.ENVIRONMENT:
                raise
            return FALLBACK_BLOCK_SIZE
        return next((size for size in _BLOCK_SIZES if size * values <= _MAX_BLOCK_VALUES), 1)

    def _call_vectorized(self, rng: np.random.Generator, size: int) -> Any:
        block = self.call(rng, replicates=size, **copied_arguments(self.arguments))
        return _checked_block(block, size, "its data")

    def _seed(self, replicate: int, stream: Stream) -> None:
        seed = self.global_seed(replicate, stream)
        seed_globals(seed)
        self.kept.seed(seed)


def is_tried_singly(failure: Failure) -> bool:
    """Whether the replicates of a block that failed like this get a call each.

    A block of one replicate could hide a wrong shape. And single calls draw other random numbers than the block does,
    so they must not stand in for a block that would succeed on the next run.
    """
    return not failure.refusal and failure.status is not Status.ENVIRONMENT


def split(block: Any, index: int | slice) -> Any:
    """The data of one replicate of a block, or with a slice, of a smaller block. Single values belong to them all."""
    if isinstance(block, np.ndarray):
        return block[index]
    if isinstance(block, dict):
        return {name: split(item, index) for name, item in block.items()}
    if isinstance(block, tuple):
        return _tuple_like(block, [split(item, index) for item in block])
    return block


def stack(samples: Sequence[Any]) -> Any:
    """The data of several replicates as a block, whose first axis is the replicate. A frame becomes a mapping."""
    first = samples[0]
    if isinstance(first, Mapping) or hasattr(first, "columns"):
        if any(len(sample.keys()) != len(first.keys()) for sample in samples):
            raise ValueError("the replicates' data have different items")
        return {name: stack([sample[name] for sample in samples]) for name in first}
    if isinstance(first, tuple):
        return _tuple_like(first, [stack(items) for items in zip(*samples, strict=True)])
    if isinstance(first, np.ma.MaskedArray):
        return np.ma.stack(samples)
    return np.array(samples)


def copied(data: Any) -> Any:
    """A deep copy, with short cuts for the usual kinds of data."""
    kind = type(data)
    if kind in _IMMUTABLE:
        return data
    if kind is np.ndarray and data.dtype.kind != "O":
        return data.copy("K")
    if kind is tuple:
        return tuple(map(copied, data))
    if kind is dict:
        return {name: copied(item) for name, item in data.items()}
    return copy.deepcopy(data, {id(source): source for source in GLOBAL_GENERATORS})


def copied_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Copies, so that no call changes them for the next. One that cannot be copied, such as a module, is shared."""
    own = arguments.copy()
    for name, value in arguments.items():
        if type(value) not in _IMMUTABLE:
            with contextlib.suppress(Exception):
                own[name] = copied(value)
    return own


def data_digest(data: Any) -> dict[str, object]:
    """A method for the trial run, which returns a hash of its data."""
    return {"estimate": 0.0, "digest": fingerprint(data).code}


def ignore_data(data: Any) -> float:
    """A method for the trial run, which lets the generator be tried alone."""
    return 0.0


def _checked_block(block: Any, size: int, what: str) -> Any:
    """What a vectorized generator returned, as arrays in dictionaries and tuples."""
    if isinstance(block, Mapping) or hasattr(block, "columns"):
        return {name: _checked_item(block[name], size, f"its {name!r}") for name in block}
    if isinstance(block, tuple):
        return _tuple_like(block, [_checked_item(item, size, f"{what}[{place}]") for place, item in enumerate(block)])
    array = np.asanyarray(block)
    if array.shape[:1] != (size,):
        raise OutputError(
            f"{what} has the shape {array.shape} for replicates={size}. A vectorized generator returns arrays whose "
            "first axis is the replicate; np.broadcast_to repeats an array that all replicates share"
        )
    return array


def _checked_item(item: Any, size: int, what: str) -> Any:
    return item if item is None or np.isscalar(item) else _checked_block(item, size, what)


def _tuple_like(model: tuple[Any, ...], items: list[Any]) -> tuple[Any, ...]:
    return type(model)(*items) if hasattr(model, "_fields") else tuple(items)


def _count_values(data: Any) -> int:
    if isinstance(data, ForeignData):
        return len(data.serialized) // 8
    if isinstance(data, Mapping):
        return sum(map(_count_values, data.values()))
    if isinstance(data, tuple | list):
        return sum(map(_count_values, data))
    size = getattr(data, "size", 1)
    return size if isinstance(size, int) else 1
