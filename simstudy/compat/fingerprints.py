"""The hashes of users' code that releases up to 1.1.0 stored, so that their folders can be checked.

These hashes come from bytecode, so they match only under the version of Python that wrote the folder. Nothing here may
change what it returns.
"""

import ast
import dis
import hashlib
import json
import sys
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.smoothing.versions import VERSIONS
from simstudy.study.usercode.fingerprints import DependencyWalk, closure, looks_up_globals, short_hash
from simstudy.study.usercode.functions import Function
from simstudy.study.usercode.loading import ModuleWalk, package_version
from simstudy.study.usercode.r import RFunction
from simstudy.study.usercode.source import instructions, nested_code

_ALGORITHMS = (
    *("stencil", "local_polynomial", "density", "local_likelihood", "hazard", "varying_coefficient"),
    *("variance_reduced", "choi_hall", "local_polynomial.plugin", "local_polynomial.rule_of_thumb"),
    *("local_polynomial.cv", "local_polynomial.local", "local_polynomial.risk", "density.plugin"),
    *("density.rule_of_thumb", "local_likelihood.cv", "hazard.cv", "varying_coefficient.cv", "variance_reduced.auto"),
    *("local_polynomial.interval", "density.interval", "local_likelihood.interval", "hazard.interval"),
)


def released_reach(root: object, *, own_data: bool = True) -> str:
    """The hash of what an object depends on, stored under `reach`."""
    tokens = _ReleasedDependencyWalk(root, own_data).tokens
    return short_hash(tokens) if tokens else ""


def released_model_hash(model: object) -> str:
    """The hash of the files behind an estimator, stored under `code`."""
    tokens = sorted(_ReleasedModuleWalk(model).tokens)
    return hashlib.sha256("\n".join(tokens).encode()).hexdigest()[:16] if tokens else ""


def released_identity(function: Function) -> str:
    """The hash of a function in Python or in R."""
    call = function.call
    if not isinstance(call, RFunction):
        return released_reach(call)
    versions = [f"{name} {version}" for name, version in call.package_versions().items()]
    return hashlib.sha256(json.dumps([call.source, call.name, versions]).encode()).hexdigest()[:20]


class _ReleasedDependencyWalk(DependencyWalk):
    def plain_text(self, value: object) -> str:
        return repr(value)

    def library_name(self, definition: type | FunctionType) -> str:
        return definition.__qualname__

    def note_library_module(self, module: ModuleType, data: bool) -> None:
        """The releases did not tell one module of a library from another."""

    def visit_ufunc(self, ufunc: np.ufunc) -> None:
        """The releases did not look inside one."""

    def note_package(self, package: str, data: bool) -> None:
        if package == "simstudy":
            if data:
                self.tokens.append(str(sorted((name, VERSIONS.get(name)) for name in _ALGORITHMS)))
        elif package not in ("numpy", *sys.stdlib_module_names):
            self.tokens.append(f"{package} {package_version(package)}")

    def note_files(self, module: ModuleType) -> None:
        self.tokens.append(released_model_hash(module))

    def class_members(self, kind: type) -> dict[str, object]:
        hidden = ("__", "_abc_")
        return {name: item for name, item in vars(kind).items() if callable(item) or not name.startswith(hidden)}

    def visit_function(self, function: FunctionType) -> None:
        enclosed = closure(function)
        for code in nested_code(function.__code__):
            self.tokens.append(f"{code.co_varnames[: code.co_argcount]} {instructions(code)}")
            steps = [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
            for step, following in pairwise(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                    names = enclosed if step.opname == "LOAD_DEREF" else function.__globals__
                    if following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                        self.visit_attributes(names.get(step.argval), code.co_names)
                    else:
                        self.visit(names.get(step.argval))
                if step.opname == "IMPORT_NAME":
                    self.visit_import(step.argval, function, code.co_names)
                elif step.argval == "import_module" and following.opname == "LOAD_CONST":
                    self.visit_import(following.argval, function, code.co_names)
            loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
            if looks_up_globals(loaded, code.co_names):
                self.visit_namespace(function.__globals__, code.co_consts)
        self.visit([function.__defaults__, function.__kwdefaults__])


class _ReleasedModuleWalk(ModuleWalk):
    def __init__(self, root: object) -> None:
        self.tokens: set[str] = set()
        super().__init__(root)
        self.tokens |= {f"{package} {package_version(package)}" for package in self.packages}
        self.tokens |= {ast.unparse(ast.parse(Path(str(module.__file__)).read_bytes())) for module in self.modules}

    def note_definition(self, definition: Any, used: dict[str, object], has_file: bool) -> None:
        if isinstance(definition, FunctionType):
            for code in nested_code(definition.__code__):
                constants = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in code.co_consts]
                plain = [constant for constant in constants if not isinstance(constant, CodeType)]
                self.tokens.add(f"{code.co_qualname} {code.co_code.hex()} {code.co_names} {plain}")
        for name, item in used.items():
            if not has_file or name == "bound" or isinstance(item, int | float | str | tuple):
                self.tokens.add(f"{definition.__qualname__}.{name} {_plain_data(item)}")


def _plain_data(value: Any, depth: int = 4) -> Any:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict | list | tuple) and depth:
        return [_plain_data(item, depth - 1) for item in (value.items() if isinstance(value, dict) else value)]
    return value if isinstance(value, str | int | float | np.generic) else None
