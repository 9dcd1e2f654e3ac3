"""Users' own Python: importing it, finding the modules behind it, and sending it to workers."""

import ast
import contextlib
import importlib
import importlib.metadata
import io
import pkgutil
import random
import re
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
import psutil

from simstudy.errors import InputError
from simstudy.study.usercode.source import nested_code

RandomSource = np.random.Generator | np.random.BitGenerator | np.random.RandomState | random.Random
# Every scipy.stats distribution holds numpy's, so a copy of one must not take a copy of that.
GLOBAL_GENERATORS: tuple[object, ...] = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
_CACHED_FUNCTION = type(cache(len))
_LOADED_FROM: WeakKeyDictionary[ModuleType, bytes] = WeakKeyDictionary()
_CLOCK_SLACK = 2  # seconds


def search_path(pythonpath: object) -> tuple[Path, ...]:
    """The folders that the `pythonpath` key names, and then the current one."""
    if pythonpath is None:
        pythonpath = []
    given = pythonpath if isinstance(pythonpath, list) else [pythonpath]
    return tuple(Path(str(folder)).expanduser().absolute() for folder in (*given, "."))


@contextlib.contextmanager
def importable(pythonpath: object) -> Iterator[None]:
    """Let modules in these folders and the current one be imported, without leaving bytecode beside them."""
    added = [str(folder) for folder in search_path(pythonpath) if str(folder) not in sys.path]
    usual = sys.dont_write_bytecode
    sys.path[:0] = added
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = [folder for folder in sys.path if folder not in added]
        sys.dont_write_bytecode = usual


def imported(target: Any) -> Any:
    """The object with this dotted name. Anything but a name stands for itself."""
    if not isinstance(target, str):
        return target
    try:
        found = pkgutil.resolve_name(target)
        if isinstance(found, ModuleType) and "." in target:  # a package may export a function under its module's name
            return pkgutil.resolve_name(":".join(target.rsplit(".", 1)))
        return found
    except Exception as error:
        raise InputError(
            f"cannot import {target!r} ({type(error).__name__}: {error}). Write module.name, with the module "
            "installed, or beside the study file, or in the current folder."
        ) from error


def imported_function(target: object) -> Callable[..., Any]:
    function = imported(target)
    if not callable(function):
        raise InputError(f"it must be a function, or the dotted name of one such as mine.trial; got {target!r}.")
    return function


def as_on_disk(name: str) -> ModuleType:
    """The module as a new process would have it: imported again if it, or one that it imports, has been edited."""
    loaded = set(sys.modules)
    modules = ModuleWalk(importlib.import_module(name)).modules
    if any(_may_be_edited(module) for module in modules if module.__name__ in loaded):
        for module in modules:
            package, _, last = module.__name__.rpartition(".")
            sys.modules.pop(module.__name__, None)
            if package in sys.modules and sys.modules[package] not in modules:
                vars(sys.modules[package]).pop(last, None)
        modules = ModuleWalk(importlib.import_module(name)).modules
    for module in modules:
        _LOADED_FROM[module] = Path(str(module.__file__)).read_bytes()
    return sys.modules[name]


def _may_be_edited(module: ModuleType) -> bool:
    file = Path(str(module.__file__))
    if module in _LOADED_FROM:
        return file.read_bytes() != _LOADED_FROM[module]
    return bool(file.stat().st_mtime > psutil.Process().create_time() - _CLOCK_SLACK)


def pickled_with_modules(payload: object, parts: object) -> bytes:
    """A pickle that carries the user's modules behind the parts, so that a worker needs no copy of them."""
    walk = ModuleWalk(parts)
    variables = walk.globals_named_in_text()
    modules = walk.modules
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        file = io.BytesIO()
        _Pickler(file, {"__main__", *(module.__name__ for module in modules)}).dump(_WithGlobals(payload, variables))
        return file.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@dataclass(frozen=True)
class _WithGlobals:
    """When this is unpickled, it gives the payload, after it has added further variables to some functions' globals."""

    payload: object
    variables: list[tuple[FunctionType, dict[str, object]]]

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return _add_globals, (self.payload, self.variables)


def _add_globals(payload: object, variables: list[tuple[FunctionType, dict[str, object]]]) -> object:
    for function, by_name in variables:
        function.__globals__.update(by_name)
    return payload


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, own_modules: set[str]) -> None:
        super().__init__(file)
        self._own_modules = own_modules

    def reducer_override(self, value: object) -> Any:
        for index, source in enumerate(GLOBAL_GENERATORS):
            if value is source:
                return _global_generator, (index,)
        # A cached function is pickled by its name, which another process cannot look up in a script.
        if isinstance(value, _CACHED_FUNCTION):
            function = value.__wrapped__
            if function.__module__ in self._own_modules or "<locals>" in function.__qualname__:
                return _cached, (function, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)


def _global_generator(index: int) -> object:
    return GLOBAL_GENERATORS[index]


class ModuleWalk:
    """Finds the user's modules that an object reaches, and the installed packages that those use."""

    def __init__(self, root: Any) -> None:
        self.modules: set[ModuleType] = set()
        self.packages: set[str] = set()
        self.has_definitions = False  # functions or classes of the user's, which in a notebook have no module
        self._seen: dict[int, Any] = {}
        self._functions: list[FunctionType] = []  # the user's
        self._visit(root)

    def globals_named_in_text(self) -> list[tuple[FunctionType, dict[str, object]]]:
        """Return each function with the globals that only text names, such as `tr` in the formula "y ~ tr(x)".

        A pickled function would otherwise lack them.
        """
        found: dict[FunctionType, dict[str, object]] = {}
        is_growing = True
        while is_growing:
            texts = [value for value in self._seen.values() if isinstance(value, str)]
            for function in self._functions:
                constants = [constant for code in nested_code(function.__code__) for constant in code.co_consts]
                texts += [text for text in constants if isinstance(text, str) and text != function.__doc__]
            names = {name for text in texts for name in _names_in(text)}
            before = len(self._seen)
            for function in list(self._functions):
                named = names & function.__globals__.keys()
                found[function] = {
                    name: function.__globals__[name] for name in named if _can_pickle(function.__globals__[name])
                }
                for value in found[function].values():
                    self._visit(value)
            is_growing = len(self._seen) > before
        return [(function, variables) for function, variables in found.items() if variables]

    def note_definition(self, definition: Any, used: dict[str, object], has_file: bool) -> None:
        """Called for each of the user's functions and classes, with the objects that it uses."""
        self.has_definitions = True

    def _visit(self, value: Any) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, ModuleType):
            self._module(value)
        elif isinstance(value, type | FunctionType):
            module = sys.modules.get(value.__module__)
            if module is None or self._module(module):
                self._definition(value, has_file=module in self.modules)
        else:
            for part in _parts(value):
                self._visit(part)

    def _module(self, module: ModuleType) -> bool:
        """Note the module, and say whether it is the user's."""
        package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
        if package == "__main__" or module in self.modules:
            return True
        if package in ("simstudy", "numpy", *sys.stdlib_module_names) or not file:
            return False
        if not file.endswith(".py") or is_installed(file):
            self.packages.add(package)
            return False
        self.modules.add(module)
        depth = module.__name__.count(".")
        root = Path(file).absolute().parents[depth + 1 if hasattr(module, "__path__") else depth]
        for name in _imports(Path(file).read_bytes(), module.__package__ or ""):
            # A module that is imported inside a function may not have been loaded yet.
            place = root.joinpath(*name.split("."))
            if name not in sys.modules and (place.with_suffix(".py").exists() or (place / "__init__.py").exists()):
                with contextlib.suppress(ImportError):
                    importlib.import_module(name)
            if name in sys.modules:
                self._module(sys.modules[name])
        return True

    def _definition(self, value: Any, has_file: bool) -> None:
        if isinstance(value, type):
            used = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("__")}
            used["bases"] = value.__bases__
        else:
            self._functions.append(value)
            codes = list(nested_code(value.__code__))
            used = {name: value.__globals__[name] for c in codes for name in c.co_names if name in value.__globals__}
            for name, module in [(name, item) for name, item in used.items() if isinstance(item, ModuleType)]:
                if self._module(module):
                    used |= {
                        f"{name}.{part}": vars(module)[part]
                        for c in codes
                        for part in c.co_names
                        if part in vars(module)
                    }
            used["bound"] = value.__defaults__, value.__kwdefaults__, [c.cell_contents for c in value.__closure__ or ()]
        self.note_definition(value, used, has_file)
        for item in used.values():
            self._visit(item)


def _names_in(text: str) -> list[str]:
    """Return the variables that the text names, if it is a model's formula or a pandas query."""
    is_formula = "~" in text or re.search(r"\w\(.*\)", text)
    return re.findall(r"\w+" if is_formula else r"(?<=@)\w+", text)


def _can_pickle(value: object) -> bool:
    try:
        cloudpickle.dumps(value)
    except Exception:  # The text may hold the name by chance, so this must not stop the study.
        return False
    return True


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    inner = [getattr(value, name, None) for name in ("__func__", "__self__", "fget", "py_func")]
    return [type(value), getattr(value, "__dict__", None), *inner]


@lru_cache(maxsize=256)
def _imports(source: bytes, package: str) -> list[str]:
    """The names of all that a module's source may import, at its top or inside its functions."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
            origin = ".".join(filter(None, [*parents, node.module]))
            names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names


@cache
def is_installed(file: str) -> bool:
    # A cluster's `module load` puts each library in a folder with such a name, and adds that to PYTHONPATH.
    if {"site-packages", "dist-packages"} & set(Path(file).parts):
        return True
    roots = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib")]
    return any(Path(file).resolve().is_relative_to(Path(root).resolve()) for root in roots)


@cache
def package_version(package: str) -> str:
    with contextlib.suppress(ImportError):
        if version := getattr(importlib.import_module(package), "__version__", None):
            return str(version)
    return " ".join(map(importlib.metadata.version, importlib.metadata.packages_distributions().get(package, [])))
