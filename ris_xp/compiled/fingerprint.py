"""The fingerprint is a digest of all in the package that the kernels' machine code is built from.

That is the code of the kernels and of their tools, and whatever that code imports from the rest of
the package: the value of each constant and the code of each function. Comments, docstrings and the
other contents of those modules do not count, so editing them costs no compilation.
"""

import ast
import hashlib
import importlib
import importlib.util
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def digest(*parts: object) -> str:
    """Return sixteen hexadecimal digits that stand for the parts' text."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def fingerprint(files: Mapping[str, Path]) -> str:
    """Return the digest of these files, which are given by module name, and of what they import.

    The files are only read, since importing a kernel would compile it.
    """
    parts = []
    for module, path in sorted(files.items()):
        tree = ast.parse(path.read_bytes())
        _remove_docstrings(tree)
        code = compile(tree, module, "exec", dont_inherit=True, optimize=0)
        describer = _Describer(module.partition(".")[0])
        parts.append((module, describer.describe(code, set())))
        names = _names_in(code)
        for name, value in _imports(tree, module, files):
            parts.append((name, describer.describe(value, names)))
    return digest(parts)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield a node and the statements inside it. Walking expressions would slow every start."""
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield from _statements(child)


def _remove_docstrings(tree: ast.Module) -> None:
    for node in _statements(tree):
        if not isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            continue
        if ast.get_docstring(node, clean=False) is not None:
            node.body = node.body[1:] or [ast.copy_location(ast.Pass(), node.body[0])]


def _imports(tree: ast.Module, module: str, files: Mapping[str, Path]) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of all that a module imports from its package, outside `files`."""
    package = module.partition(".")[0]

    def counts(name: str) -> bool:
        return name.partition(".")[0] == package and name not in files

    for node in _statements(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if counts(alias.name):
                    yield alias.name, importlib.import_module(alias.name)
        elif isinstance(node, ast.ImportFrom):
            written = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(written, module.rpartition(".")[0])
            for alias in node.names:
                name = f"{source}.{alias.name}"
                if counts(source) and counts(name):
                    yield name, _member_or_submodule(source, alias.name)


def _member_or_submodule(module: str, name: str) -> Any:
    members = vars(importlib.import_module(module))
    return members[name] if name in members else importlib.import_module(f"{module}.{name}")


class _Describer:
    """This turns the values that one file imports into text that is the same in every process."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._open: list[int] = []  # What is being described, since functions may call themselves.

    def describe(self, value: Any, attributes: set[str]) -> str:
        """Describe a value. Of a module, only the `attributes` that its user mentions count."""
        if id(value) in self._open:
            return "itself"
        self._open.append(id(value))
        text = repr(self._contents(value, attributes))
        self._open.pop()
        return text

    def _contents(self, value: Any, attributes: set[str]) -> object:
        if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
            return value
        if isinstance(value, np.ndarray):
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", ()), [self.describe(x, attributes) for x in value]
        if isinstance(value, set | frozenset):
            return sorted(self.describe(x, attributes) for x in value)
        if isinstance(value, dict):
            return [self.describe(x, attributes) for x in value.items()]
        if isinstance(value, CodeType):
            return self._code(value, docstring=None)
        if isinstance(value, ModuleType):
            return self._members(value, attributes) if self._is_ours(value.__name__) else "module"
        if isinstance(value, type):
            return value.__qualname__, getattr(value, "_fields", ())
        function = inspect.unwrap(value)
        if isinstance(function, FunctionType) and self._is_ours(function.__module__):
            return self._function(function)
        return getattr(value, "__name__", type(value).__name__)

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package

    def _members(self, module: ModuleType, names: set[str]) -> object:
        members = vars(module)
        return [(x, self.describe(members[x], names)) for x in sorted(names & members.keys())]

    def _code(self, code: CodeType, docstring: str | None) -> object:
        constants = [None if x is docstring else x for x in code.co_consts]
        names = code.co_name, code.co_names, code.co_varnames
        return code.co_code, names, [self._contents(x, set()) for x in constants]

    def _function(self, function: FunctionType) -> object:
        names = _names_in(function.__code__)
        used = {x: function.__globals__[x] for x in sorted(names & function.__globals__.keys())}
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        inputs = used, enclosed, function.__defaults__, function.__kwdefaults__
        return self._code(function.__code__, function.__doc__), self.describe(inputs, names)


def _names_in(code: CodeType) -> set[str]:
    """Return the global names and attributes that a function and those inside it use."""
    inner = (_names_in(x) for x in code.co_consts if isinstance(x, CodeType))
    return set(code.co_names).union(*inner)
