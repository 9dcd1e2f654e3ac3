"""The disk cache of compiled code must be renewed whenever a file that the code depends on changes."""

import ast
import re
from importlib import import_module
from pathlib import Path

import simstudy
from simstudy.smoothing.numerics.compiler import compiled_sources

PACKAGE = Path(simstudy.__file__).parent
DECORATORS = r"compiled|compiled_part|inlined|intrinsic"


def test_the_cache_covers_files_that_compiled_code_imports():
    names = {path.name for path in compiled_sources()}
    assert {"windows.py", "lanes.py", "compiler.py", "stencils.py", "sliding.py"} <= names
    assert "likelihood.py" not in names


def test_all_compiled_code_and_every_name_that_it_uses_is_covered():
    covered = set(compiled_sources())
    needed = set()
    for path in PACKAGE.rglob("*.py"):
        code = path.read_text(encoding="utf-8")
        if re.search(rf"^@({DECORATORS})$", code, re.MULTILINE):
            needed |= {path, *files_behind_compiled_functions(ast.parse(code))}
    assert PACKAGE / "smoothing/numerics/kernels.py" in needed
    assert needed - covered == set()


def files_behind_compiled_functions(module):
    """The files of this package from which the module's compiled functions take a name."""
    used = set()
    for function in module.body:
        if any(re.fullmatch(DECORATORS, ast.unparse(each)) for each in getattr(function, "decorator_list", [])):
            used |= {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
    for statement in module.body:
        is_from_package = isinstance(statement, ast.ImportFrom) and statement.module.startswith("simstudy")
        if is_from_package and used & {alias.name for alias in statement.names}:
            yield Path(import_module(statement.module).__file__)
