"""The fingerprint of a function or an object: a hash of the code and data that it depends on.

Editing a function, or a helper or a constant that it uses, changes its fingerprint. Adding another function to the same
file does not. Installed packages count by their versions, which are kept apart from the hash, and simstudy's own
estimators count by the versions of their algorithms.
"""

import contextlib
import dataclasses
import datetime
import dis
import gc
import hashlib
import inspect
import logging
import numbers
import random
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cache, cached_property, partial
from importlib.util import find_spec, resolve_name
from itertools import pairwise, takewhile
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.smoothing.versions import VERSIONS
from simstudy.study.usercode.loading import (
    GLOBAL_GENERATORS,
    ModuleWalk,
    RandomSource,
    as_on_disk,
    is_installed,
    package_version,
)
from simstudy.study.usercode.source import function_text, module_text, nested_code

_PLAIN = (
    *(str, bytes, numbers.Number, np.generic, np.dtype, range),
    *(PurePath, re.Pattern, datetime.date, datetime.timedelta, Enum),
)
_MAX_DEPTH = 60  # deeper objects are visited afterwards, so that the stack does not overflow
_NOTEBOOK_NAMES = ("In", "Out", "exit", "quit", "get_ipython")
_WRAPPED = ("__func__", "__self__", "__wrapped__", "fget", "py_func", "pyfunc")
_LOADS_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
# Attributes that calls fill or overwrite, and that no rule can tell from data; by the class that has them.
_SCRATCH = {
    "Delaunay": ("_transform", "_vertex_to_simplex", "_vertex_neighbor_vertices"),
    "UnivariateSpline": ("_data",),
}
_COUNTING_TREES = ("sklearn.neighbors._kd_tree", "sklearn.neighbors._ball_tree")


@dataclass(frozen=True)
class Fingerprint:
    """What a function's results depend on, apart from its arguments."""

    code: str  # a hash of the source and data that it reaches, or "" if it reaches none
    libraries: dict[str, str] = field(default_factory=dict)  # the versions of the installed packages that it reaches
    has_functions: bool = False  # whether it reaches a function that the user wrote


class NumbaRandom:
    """Stands for the generators behind `np.random` and `random` in code that numba compiles, which are numba's own."""


def fingerprint(root: object, *, own_data: bool = True) -> Fingerprint:
    """Return a hash of the object's source and of everything that it uses, with the libraries that it reaches.

    If `own_data` is false, the hash leaves out the object's plain attributes, for a caller that compares those itself.
    """
    walk = DependencyWalk(root, own_data)
    # A function can use numpy without naming it, as `data.mean()` does.
    packages = walk.packages | {"numpy"} if walk.has_functions else walk.packages
    libraries = {package: package_version(package) for package in sorted(packages)}
    return Fingerprint(short_hash(walk.tokens) if walk.tokens else "", libraries, walk.has_functions)


def has_user_code(model: object) -> bool:
    """Whether the object uses any code from outside simstudy, numpy and Python's standard library."""
    walk = ModuleWalk(model)
    return bool(walk.modules or walk.packages or walk.has_definitions)


def generators_in(root: object) -> list[RandomSource | NumbaRandom]:
    """The random generators that the object reaches, other than the global ones, in an order that its code fixes."""
    walk = DependencyWalk(root, data=False)
    return [*walk.generators, NumbaRandom()] if walk.draws_in_numba else [*walk.generators]


def short_hash(tokens: list[str]) -> str:
    return hashlib.sha256("\n".join(tokens).encode(errors="replace")).hexdigest()[:16]


class DependencyWalk:
    """Visits all that an object depends on, and describes each thing by a token of text.

    Where `data` is false, plain values leave no token, and only code does. `compat/fingerprints.py` has a subclass
    that must go on giving the tokens of older releases, so override there whatever you change here.
    """

    def __init__(self, root: object, data: bool) -> None:
        self.tokens: list[str] = []
        self.packages: set[str] = set()
        self.has_functions = False
        self.draws_in_numba = False
        self.generators: list[RandomSource] = []
        self._seen: dict[tuple[int, bool], tuple[object, list[str]]] = {}
        self._depth = 0
        self._names_of_definitions: list[str] = []
        self._reads_names = False
        self._waiting = [(root, data)]
        while self._waiting:
            self.visit(*self._waiting.pop())
        # Renaming a function or a class changes nothing, unless some code reads such a name.
        if self._reads_names:
            self.tokens += self._names_of_definitions

    def visit(self, value: object, data: bool = True) -> None:
        """An object leaves one token for all that it holds, and the same token whenever it is met again."""
        key = id(value), data
        if value is None or isinstance(value, _PLAIN):
            if data:
                self.tokens.append(self.plain_text(value))
        elif isinstance(value, RandomSource):
            self._note_generator(value)
        elif key in self._seen:
            self.tokens += self._seen[key][1]
        elif self._depth == _MAX_DEPTH:
            self._waiting.append((value, data))
        else:
            start = len(self.tokens)
            self._seen[key] = value, [f"cycle {self._depth}"] if data else []
            self._depth += 1
            self._visit_contents(value, data)
            self._depth -= 1
            if len(self.tokens) > start:
                self.tokens[start:] = [short_hash(self.tokens[start:])]
            self._seen[key] = value, self.tokens[start:]

    def visit_function(self, function: FunctionType) -> None:
        """Visit the source of one of the user's functions, and then the variables and modules that it names."""
        self.has_functions = True
        self.tokens.append(function_text(function))
        uses = _Uses.of(function.__code__)
        variables = {name: function.__globals__[name] for name in uses.globals if name in function.__globals__}
        for name, value in [*sorted(variables.items()), *sorted(closure(function).items())]:
            if name == "__name__":
                continue
            self.tokens.append(name)
            if name in uses.passed_on:
                self.visit(value)
            else:
                self.visit_attributes(value, uses.names)
        for module in sorted(uses.imports):
            self.visit_import(module, function, sorted(uses.names))
        if looks_up_globals(uses.globals, uses.names):
            self.visit_namespace(function.__globals__, uses.strings)
        self.visit([function.__defaults__, function.__kwdefaults__])
        attributes = {name: item for name, item in vars(function).items() if not name.startswith("__")}
        self.visit({name: item for name, item in attributes.items() if name in uses.names or not name.startswith("_")})
        self._reads_names |= bool({"__name__", "__qualname__"} & (uses.names - uses.globals))

    def visit_attributes(self, value: object, names: Collection[str], within: tuple[ModuleType, ...] = ()) -> None:
        """Of one of the user's modules, only the attributes with these names count, unless the code looks them up."""
        if not isinstance(value, ModuleType):
            self.visit(value)
        elif self._is_users_module(value.__name__) or value.__name__ == "simstudy":
            takes_any = bool({"getattr", "vars", "__dict__"} & set(names))
            used = [name for name in dir(value) if (name in names or takes_any) and not name.startswith("__")]
            for name in used:
                member = getattr(value, name)
                if not isinstance(member, ModuleType):
                    self.visit(member)
                elif member not in (value, *within):
                    self.visit_attributes(member, names, (*within, value))
        else:
            self.note_library_module(value, data=True)

    def visit_namespace(self, variables: Mapping[str, object], constants: Iterable[object]) -> None:
        """Visit all that code could look up by name, as in `globals()[name]`.

        A script also holds counters, clocks and results, which change from run to run. So a script's plain variable
        counts only if one of the code's `constants` is the start or the end of its name.
        """
        is_script = variables.get("__name__") == "__main__"
        spelled = tuple(text for text in constants if isinstance(text, str) and text)
        for name, value in sorted(variables.items()):
            is_spelled = name.startswith(spelled) or name.endswith(spelled)
            if not name.startswith("__") and (is_spelled or not (is_script and _is_transient(name, value))):
                self.visit([name, value])

    def visit_import(self, name: str, function: FunctionType, names: Collection[str]) -> None:
        """A module that is imported inside a function is read from disk by each worker, so its whole file counts."""
        package = function.__globals__.get("__package__") or ""
        candidates = [name, resolve_name(f".{name}", package)] if package else [name]
        for candidate in filter(None, candidates):
            with contextlib.suppress(ImportError, ValueError, AttributeError):
                if find_spec(candidate.partition(".")[0]) and self._is_users_module(candidate):
                    module = as_on_disk(candidate)
                    if hasattr(module, "__path__"):
                        for part in names:
                            if find_spec(f"{candidate}.{part}"):
                                self.visit_import(f"{candidate}.{part}", function, names)
                    self.note_files(module)
                    self.visit_attributes(sys.modules[candidate], names)

    def visit_ufunc(self, ufunc: np.ufunc) -> None:
        """Visit the function behind `np.frompyfunc`, which no attribute gives."""
        for held in gc.get_referents(ufunc):
            if callable(held):
                self.visit(held)

    def plain_text(self, value: object) -> str:
        if isinstance(value, np.generic):
            return f"{value.dtype} {value.tobytes().hex() if value.dtype.itemsize <= 8 else value}"
        if isinstance(value, PurePath):
            return f"path {value.as_posix()!a}"
        return ascii(value)

    def library_name(self, definition: type | FunctionType) -> str:
        return f"{_public_name(definition.__module__)} {definition.__qualname__}"

    def note_library_module(self, module: ModuleType, data: bool) -> None:
        if data:
            self.tokens.append(_public_name(module.__name__))

    def note_package(self, package: str, data: bool) -> None:
        """Note that the code uses a package that is not the user's own."""
        if package == "simstudy":
            if data:
                self.tokens.append(str(sorted(VERSIONS.items())))
        elif package not in sys.stdlib_module_names:
            if not data and package != "numpy":
                self.tokens.append(package)
            self.packages.add(package)

    def note_files(self, module: ModuleType) -> None:
        """Note the source of one of the user's modules, and of those that it imports."""
        walk = ModuleWalk(module)
        self.packages |= walk.packages
        self.tokens += sorted(module_text(Path(str(each.__file__)).read_bytes()) for each in walk.modules)

    def class_members(self, kind: type) -> dict[str, object]:
        """What the user wrote in the class. What Python adds to a class differs between its versions."""
        members = {name: item for name, item in sorted(vars(kind).items()) if not _is_generated(name, item, kind)}
        for name, item in members.items():
            if isinstance(item, property):
                members[name] = ["property", item.fget, item.fset]
            elif isinstance(item, cached_property):
                members[name] = ["cached property", item.func]
        if dataclasses.is_dataclass(kind):
            for each in dataclasses.fields(kind):
                defaults = [item for item in (each.default, each.default_factory) if item is not dataclasses.MISSING]
                members[f"field {each.name}"] = defaults
        return members

    def _note_generator(self, source: RandomSource) -> None:
        """The state of a random generator leaves no token, since each replicate seeds it."""
        source = source.bit_generator if isinstance(source, np.random.Generator) else source
        if source not in (*GLOBAL_GENERATORS, *self.generators) and not isinstance(source, random.SystemRandom):
            self.generators.append(source)

    def _visit_contents(self, value: object, data: bool) -> None:
        pandas = sys.modules.get("pandas")  # a value can only be a frame if pandas is loaded
        if isinstance(value, ModuleType):
            if self._is_users_module(value.__name__):
                self.visit_namespace(vars(value), ())
            else:
                self.note_library_module(value, data)
        elif isinstance(value, type | FunctionType):
            self._visit_definition(value, data)
        elif isinstance(value, np.ndarray):
            self._visit_array(value, data)
        elif pandas and isinstance(value, pandas.DataFrame | pandas.Series | pandas.Index):
            frame = pandas.DataFrame(value)
            labels = [list(frame.columns), frame.index.to_numpy(), frame.index.names, getattr(value, "attrs", None)]
            self.visit([*labels, [(column.dtype, column.to_numpy()) for _, column in frame.items()]])
        elif isinstance(value, set | frozenset):
            start = len(self.tokens)
            for member in sorted(value, key=repr):
                self.visit(member, data)
            self.tokens[start:] = sorted(self.tokens[start:])
        elif isinstance(value, Mapping | list | tuple | partial):
            for part in _items(value):
                self.visit(part, data)
        elif not isinstance(value, logging.Logger):  # a logger's handlers differ from run to run
            self._visit_instance(value, data)

    def _visit_array(self, array: np.ndarray, data: bool) -> None:
        if isinstance(array, np.ma.MaskedArray):
            self.visit([array.data, np.ma.getmaskarray(array)], data)
        elif array.dtype.names:  # the padding between fields is arbitrary
            self.visit({name: array[name] for name in array.dtype.names}, data)
        elif array.dtype.kind in "OT":
            self.visit(array.tolist(), data)
        elif data:
            self.tokens.append(f"{array.shape} {array.dtype} {hashlib.sha256(array.tobytes()).hexdigest()}")

    def _visit_instance(self, value: object, data: bool) -> None:
        kind = type(value)
        name = getattr(value, "__name__", None)  # of a compiled function, such as np.sin
        wrapped = [getattr(value, attribute, None) for attribute in _WRAPPED]
        compiled = getattr(value, "py_func", None)  # by numba
        if isinstance(compiled, FunctionType) and _is_users(compiled.__module__):
            self.draws_in_numba |= "random" in _Uses.of(compiled.__code__).names
        held = {} if compiled else _attributes(value)
        if not _is_users(kind.__module__):
            held = {key: item for key, item in held.items() if not str(key).startswith("_")}
        self.visit([kind, name if isinstance(name, str) else None, *wrapped, held], data)
        if isinstance(value, np.ufunc):
            self.visit_ufunc(value)
        is_all_users = all(_is_users(base.__module__) for base in kind.__mro__[:-1])
        if not is_all_users and all(inner is None for inner in wrapped):
            # A caller can compare the parameters of an estimator, but not the state of any other object.
            self.visit(_pickled_state(value), data or not (hasattr(value, "fit") or _is_ours(kind)))

    def _visit_definition(self, value: type | FunctionType, data: bool) -> None:
        if not self._is_users_module(value.__module__, data):
            if data:
                self.tokens.append(f"{self.library_name(value)} {getattr(value, 'algorithm_version', '')}")
            if hasattr(value, "__wrapped__"):
                self.visit(value.__wrapped__, data)
            elif isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
                self.visit(closure(value), data)
            return
        self._names_of_definitions.append(value.__name__)
        if isinstance(value, type):
            self.visit(value.__bases__)
            self.visit(self.class_members(value))
        else:
            self.visit_function(value)

    def _is_users_module(self, module: str | None, data: bool = True) -> bool:
        """Whether the module is the user's. If it is not, its package is noted."""
        if _is_users(module):
            return True
        self.note_package(str(module).partition(".")[0], data)
        return False


@dataclass
class _Uses:
    """The names that a function's code uses, including the code of the functions inside it."""

    globals: set[str] = field(default_factory=set)
    passed_on: set[str] = field(default_factory=set)  # variables that are used whole, and not only as `name.attribute`
    names: set[str] = field(default_factory=set)  # of globals and of attributes
    strings: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, function_code: CodeType) -> "_Uses":
        uses = cls()
        for code in nested_code(function_code):
            uses.names.update(code.co_names)
            steps = [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
            for step, following in pairwise(steps):
                if step.opname in _LOADS_GLOBAL:
                    uses.globals.add(step.argval)
                is_variable = step.opname in (*_LOADS_GLOBAL, "LOAD_DEREF")
                if is_variable and following.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                    uses.passed_on.add(step.argval)
                if step.opname == "LOAD_CONST" and isinstance(step.argval, str):
                    uses.strings.add(step.argval)
                if step.opname == "IMPORT_NAME":
                    uses.imports.add(step.argval)
                elif step.argval == "import_module" and isinstance(following.argval, str):
                    uses.imports.add(following.argval)
        return uses


def closure(function: FunctionType) -> dict[str, object]:
    """The variables of enclosing functions that the function uses."""
    bound = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a name that is not yet bound
            bound[name] = cell.cell_contents
    return bound


def looks_up_globals(loaded: set[str], names: Collection[str]) -> bool:
    """Whether code that loads these globals can reach others by name, as `sys.modules[__name__]` can."""
    return bool(loaded & {"globals", "eval"}) or ("__name__" in loaded and "modules" in names)


def _items(value: Mapping[object, object] | list[object] | tuple[object, ...] | partial[object]) -> list[object]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    own = [type(value), _attributes(value)] if _is_users(type(value).__module__) else []
    if isinstance(value, Mapping):
        return [*own, getattr(value, "default_factory", None), *(part for item in value.items() for part in item)]
    return [*own, len(value), *value]


def _public_name(module: str) -> str:
    """A library's module without the private parts, which move between versions, as in scipy.stats._morestats."""
    package, *parts = module.split(".")
    if package == "simstudy" or package in sys.stdlib_module_names:
        return package.lstrip("_")
    return ".".join([package, *takewhile(lambda part: not part.startswith("_"), parts)])


def _is_generated(name: str, member: Any, kind: type) -> bool:
    """Whether Python put this member in the class, as it does for a dataclass, a named tuple or an enumeration."""
    if name.startswith(("_abc_", "__annotate")):
        return True
    if issubclass(kind, Enum) and name.startswith("_") and name.endswith("_") and not name.startswith("__"):
        return name != "_member_map_"
    if hasattr(kind, "_fields") and name in ("__new__", "_make", "_replace", "_asdict"):
        return "_fields" in vars(kind)
    if not name.startswith("__"):
        return False
    if not callable(member):
        return True
    function = inspect.unwrap(member)
    if not isinstance(function, FunctionType):
        return False
    is_standard = str(function.__module__).partition(".")[0] in sys.stdlib_module_names
    return is_standard or "__create_fn__" in function.__code__.co_qualname


def _is_transient(name: str, value: object) -> bool:
    """Whether a script's variable may well be a counter, a clock or a result."""
    if value is None or isinstance(value, _PLAIN) or name in _NOTEBOOK_NAMES:
        return True
    if name.startswith("_") and not isinstance(value, FunctionType):
        return True
    return any(_is_ours(base) and base.__name__.endswith("Results") for base in type(value).__mro__)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("simstudy.")


def _is_users(module: str | None) -> bool:
    """A built-in paper counts as a user's code, and so does code with no file, as in a notebook."""
    if module is None or module == "__main__" or module.startswith("simstudy.papers."):
        return True
    package = module.partition(".")[0]
    if package in ("simstudy", *sys.stdlib_module_names):
        return False
    if package in sys.modules:
        file = getattr(sys.modules.get(module) or sys.modules[package], "__file__", None)
    else:
        spec = find_spec(package) if package.isidentifier() else None
        file = spec and spec.origin
    return not file or (file.endswith(".py") and not is_installed(file))


def _attributes(value: object) -> dict[str, object]:
    """The attributes in the object's slots and dictionary, other than cached properties."""
    kind: type = type(value)
    slots = {slot: getattr(value, slot, None) for slot in getattr(kind, "__slots__", ()) if slot != "__dict__"}
    found = {**slots, **getattr(value, "__dict__", {})}
    cached = _cached_properties(kind)
    return {name: item for name, item in found.items() if name not in cached}


def _pickled_state(value: object) -> list[object]:
    """What pickle would rebuild the object from, without its caches. This covers state that is private or held in C."""
    if isinstance(value, np.random.SeedSequence):
        return [value.entropy, value.spawn_key, value.pool_size]
    try:
        with warnings.catch_warnings(action="ignore"):
            recipe = value.__reduce_ex__(4)
    except Exception:
        return [_without_caches(_attributes(value), type(value))]
    if isinstance(recipe, str):
        return [recipe]
    _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if type(value).__module__ in _COUNTING_TREES:
        state = [part for part in state or () if not isinstance(part, int)]
    return [arguments, _without_caches(state, type(value)), list(items or ()), list(pairs or ())]


def _without_caches(state: object, kind: type) -> object:
    if type(state) is tuple:  # a dictionary and slots, or fields in C and a dictionary
        return [_without_caches(part, kind) for part in state if part is not None and not _is_only_caches(part, kind)]
    if not isinstance(state, Mapping):
        return state
    return {name: state[name] for name in sorted(state, key=str) if not _is_cache(str(name), kind)}


def _is_only_caches(part: object, kind: type) -> bool:
    return isinstance(part, Mapping) and all(_is_cache(str(name), kind) for name in part)


def _is_cache(name: str, kind: type) -> bool:
    is_private = name.startswith("_")
    return name in _cached_properties(kind) or (is_private and ("cache" in name or name in _filled_late(kind)))


@cache
def _cached_properties(kind: type) -> set[str]:
    return {name for name in dir(kind) if isinstance(_member(kind, name), cached_property)}


@cache
def _filled_late(kind: type) -> set[str]:
    """The attributes that reading a property sets, and those known to be scratch."""
    names = {name for base in kind.__mro__ for name in _SCRATCH.get(base.__name__, ())}
    for name in dir(kind):
        member = _member(kind, name)
        if isinstance(member, property) and isinstance(member.fget, FunctionType):
            names |= {step.argval for step in dis.get_instructions(member.fget) if step.opname == "STORE_ATTR"}
    return names


def _member(kind: type, name: str) -> object:
    return next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
