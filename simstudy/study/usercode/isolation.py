"""Keeping users' warnings, and their use of random generators, from the rest of the program."""

import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from simstudy.study.usercode.fingerprints import NumbaRandom, generators_in
from simstudy.study.usercode.loading import RandomSource

# The global generators, the warning filters and other languages' interpreters belong to the whole process.
ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class KeptGenerators:
    """The random generators that some code keeps between calls, such as one at the top of its module."""

    code: object = None  # None if it keeps none

    @classmethod
    def of(cls, code: object) -> "KeptGenerators":
        return cls(code) if cls(code).found else cls()

    @cached_property
    def found(self) -> list[RandomSource | NumbaRandom]:
        return [] if self.code is None else generators_in(self.code)

    def seed(self, seed: int) -> None:
        for index, source in enumerate(self.found):
            if isinstance(source, NumbaRandom):
                _numba_seeder()(seed)
            else:
                _set_state(source, _state(_seeded_like(source, seed, index)))

    def __reduce__(self) -> tuple[type, tuple[object]]:
        """Each process finds its own, since it may import some of the modules for itself."""
        return KeptGenerators, (self.code,)


NO_GENERATORS = KeptGenerators()


@contextmanager
def isolated(*kept: KeptGenerators) -> Iterator[list[warnings.WarningMessage]]:
    """Yields the list to which every warning is added. The generators are left as they were found."""
    with ONE_AT_A_TIME, warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ResourceWarning)  # these come whenever garbage is collected
        of_python = random.getstate()
        of_numpy = np.random.get_state()  # noqa: NPY002
        sources = [source for each in kept for source in each.found if not isinstance(source, NumbaRandom)]
        of_kept = [(source, _state(source)) for source in sources]
        caught.clear()
        try:
            yield caught
        finally:
            random.setstate(of_python)
            np.random.set_state(of_numpy)  # noqa: NPY002
            for source, state in of_kept:
                _set_state(source, state)


@dataclass(frozen=True)
class LibrarySettings:
    """What the user has set with `np.seterr` and `sklearn.set_config`, which other threads and processes lack."""

    numpy_errors: Mapping[str, Any]
    sklearn: Mapping[str, Any]

    @classmethod
    def here(cls) -> "LibrarySettings":
        changed = {}
        if sklearn := sys.modules.get("sklearn"):
            with ThreadPoolExecutor(1) as thread:  # a new thread has the default settings
                usual = thread.submit(sklearn.get_config).result()
            changed = {name: value for name, value in sklearn.get_config().items() if value != usual[name]}
        return cls(np.geterr(), changed)

    @contextmanager
    def applied(self) -> Iterator[None]:
        of_sklearn = import_module("sklearn").config_context(**self.sklearn) if self.sklearn else nullcontext()
        with np.errstate(**self.numpy_errors), of_sklearn:
            yield


def seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


def global_state() -> object:
    """A value that changes whenever something draws from a global generator, or seeds it."""
    _, keys, *position = np.random.get_state()  # noqa: NPY002
    return random.getstate(), np.asarray(keys).tobytes(), position


@cache
def _numba_seeder() -> Callable[[int], None]:
    """numba's generators can be seeded only from compiled code."""
    import numba

    return numba.njit(seed_globals)


def _seeded_like(source: RandomSource, seed: int, index: int) -> RandomSource:
    if isinstance(source, random.Random):
        return random.Random(f"{seed} {index}")
    seeds = np.random.SeedSequence(seed, spawn_key=(index,))
    if isinstance(source, np.random.RandomState):
        kind = getattr(np.random, _state(source)["bit_generator"])
        return np.random.RandomState(kind(seeds))
    return type(source)(seeds)  # type: ignore[arg-type]


def _state(source: Any) -> Any:
    return source.getstate() if isinstance(source, random.Random) else source.__getstate__()


def _set_state(source: Any, state: Any) -> None:
    source.__setstate__(state)
