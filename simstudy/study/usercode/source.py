"""The source of a Python function as a text that ignores comments, docstrings, layout and the version of Python.

The file that a function came from may have been edited since, and one line may hold several lambdas. So a piece of
source is accepted only if it compiles to the very instructions that the function has in memory.
"""

import __future__

import ast
import dis
import linecache
import sys
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores", "type_params", "returns")


def function_text(function: FunctionType) -> str:
    """The function's arguments and body. A function with no source, such as one made by `exec`, gives its bytecode.

    The name, the decorators and the default values are left out. The last two are found as objects in memory.
    """
    code = function.__code__
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    definitions = _definitions_of(code, source)
    if not definitions:
        return f"bytecode of Python {sys.version_info[:2]} {_bytecode(code)}"
    return " ".join(_definition_text(definition) for definition in definitions)


def module_text(source: bytes) -> str:
    """The same kind of text for a whole file."""
    return _text(ast.parse(source))


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code object, and those of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def instructions(code: CodeType) -> list[tuple[str, str]]:
    """The code's instructions, without what a comment, a docstring or its place in the file would change."""
    steps = []
    for instruction in dis.get_instructions(code):
        value = instruction.argval
        if isinstance(value, frozenset):
            value = sorted(map(repr, value))
        steps.append((instruction.opname, "" if isinstance(value, CodeType) else repr(value)))
    return steps


def _bytecode(code: CodeType) -> list[object]:
    """All that decides what the code does."""
    return [
        (each.co_varnames, each.co_argcount, each.co_kwonlyargcount, each.co_exceptiontable, instructions(each))
        for each in nested_code(code)
    ]


def _definitions_of(code: CodeType, source: str) -> list[Definition]:
    """The definition in the source that compiles to this code; several if they cannot be told apart."""
    wanted = _bytecode(code)
    flags = code.co_flags & __future__.annotations.compiler_flag
    # A notebook compiles each statement of a cell alone, which gives slightly different instructions.
    for by_statement in (False, True):
        definitions, compiled = _compiled(source, flags, by_statement)
        same_name = [each for each in compiled if each.co_name == code.co_name]
        for candidate in sorted(same_name, key=lambda each: abs(each.co_firstlineno - code.co_firstlineno)):
            if _bytecode(candidate) == wanted:
                return _located(candidate, definitions)
    return []


@lru_cache(maxsize=32)
def _compiled(source: str, flags: int, by_statement: bool) -> tuple[list[Definition], list[CodeType]]:
    """Every definition in the source, outer ones first, and every code object that the source compiles to."""
    flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            units = [ast.Module([statement], []) for statement in tree.body] if by_statement else [tree]
            modules = [compile(unit, "<source>", "exec", flags, dont_inherit=True) for unit in units]
    except (SyntaxError, ValueError):
        return [], []
    definitions = [node for node in ast.walk(tree) if isinstance(node, Definition)]
    return definitions, [code for module in modules for code in nested_code(module)]


def _located(code: CodeType, definitions: list[Definition]) -> list[Definition]:
    """The definition from which this code object was just compiled."""
    on_line = [
        definition
        for definition in definitions
        if _first_line(definition) == code.co_firstlineno and getattr(definition, "name", "<lambda>") == code.co_name
    ]
    around = [each for each in on_line if isinstance(each, ast.Lambda) and _has_instruction_in(code, each.body)]
    return [around[-1]] if around else on_line


def _first_line(definition: Definition) -> int:
    decorators = getattr(definition, "decorator_list", [])
    return int(decorators[0].lineno) if decorators else definition.lineno


def _has_instruction_in(code: CodeType, body: ast.expr) -> bool:
    first = body.lineno, body.col_offset
    last = body.end_lineno or 0, body.end_col_offset or 0
    for line, end_line, column, end_column in code.co_positions():
        if line and end_line and end_column and first <= (line, column or 0) and (end_line, end_column) <= last:
            return True
    return False


def _definition_text(definition: Definition) -> str:
    given = definition.args
    arguments = [given.posonlyargs, given.args, given.vararg, given.kwonlyargs, given.kwarg]
    body = [ast.Return(definition.body)] if isinstance(definition, ast.Lambda) else definition.body
    return f"{_text(arguments)} {_text(body)}"


def _text(node: object) -> str:
    """Like `ast.dump`, but without the empty and optional fields, in which the versions of Python differ."""
    if isinstance(node, list):
        return f"[{','.join(_text(item) for item in node if not _has_no_effect(item))}]"
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, ast.JoinedStr):
        parts = [part for part in node.values if not (isinstance(part, ast.Constant) and part.value == "")]
        return f"f{_text(parts)}"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [
        f"{name}={_text(value)}"
        for name, value in sorted(ast.iter_fields(node))
        if name not in _IGNORED_FIELDS and value is not None and value != []
    ]
    return f"{type(node).__name__}({','.join(fields)})"


def _has_no_effect(statement: object) -> bool:
    """True for `pass`, and for a docstring or any other constant that stands alone."""
    is_constant = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return is_constant or isinstance(statement, ast.Pass)
