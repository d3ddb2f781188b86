"""Source that takes less of a board's heap, where each distinct name costs memory for as long as the meter runs.

Constants are written in where they are used, as MicroPython's `const` does within one module. Parameters
that the firmware never passes by name, and private attributes that only one module knows, are numbered. Functions
keep their names, for tracebacks. What serves only the type checker goes.
"""

import ast
import importlib.util
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import gridveil_meter
import gridveil_protocol

PACKAGES = {package.__name__: Path(package.__path__[0]) for package in (gridveil_protocol, gridveil_meter)}

_Value = int | str | bytes

_CONSTANT_NAME = re.compile(r"_?[A-Z][A-Z0-9_]*")
_ARITHMETIC = (ast.Constant, ast.Name, ast.Load, ast.BinOp, ast.operator, ast.UnaryOp, ast.USub)
_SMALL_INTS = range(-(1 << 30), 1 << 30)  # a larger one is an object, which each module would copy


def shrink(source: str, module: str, *, prune: bool) -> str:
    """Any module that imports the firmware's constants must pass through here to run beside the bundle.

    `prune` leaves out the protocol's functions that only a head-end or a registrar calls.
    """
    tree = ast.parse(source)
    constants = _Constants(tree, module, late_imports=True)
    tree.body = [statement for statement in tree.body if not _is_for_typing(statement)]
    if prune and module.startswith(gridveil_protocol.__name__):
        tree.body = [statement for statement in tree.body if not _is_unused(statement)]
    if _is_firmware(module) and "._" in module:
        _number_attributes(tree)
        methods = [member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body]
        for function in (*tree.body, *methods):
            if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
                _number_parameters(function)
    return ast.unparse(ast.fix_missing_locations(_Inliner(constants).visit(tree)))


class _Constants:
    """A module's constants, its own and imported, and the firmware modules that it imports whole."""

    def __init__(self, tree: ast.Module, module: str, *, late_imports: bool) -> None:
        """Imports inside functions may form a cycle, and no other module can see what they bring."""
        self.values: dict[str, _Value] = {}
        self.modules: dict[str, str] = {}
        assigned = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and type(node.ctx) is ast.Store]
        for node in ast.walk(tree) if late_imports else tree.body:
            if isinstance(node, ast.ImportFrom):
                self._import(node, _absolute(node, module))
        for statement in tree.body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)]) if assigned.count(name) == 1 and _is_firmware(module):
                    self._define(name, statement.value)

    def _import(self, statement: ast.ImportFrom, origin: str) -> None:
        for alias in statement.names:
            if origin in PACKAGES:
                self.modules[alias.asname or alias.name] = f"{origin}.{alias.name}"
            elif alias.name in _constants_of(origin):
                self.values[alias.asname or alias.name] = _constants_of(origin)[alias.name]

    def _define(self, name: str, expression: ast.expr) -> None:
        nodes = list(ast.walk(expression))
        names = {node.id for node in nodes if isinstance(node, ast.Name)}
        if (
            _CONSTANT_NAME.fullmatch(name)
            and names <= set(self.values)
            and all(isinstance(n, _ARITHMETIC) for n in nodes)
        ):
            value = eval(ast.unparse(expression), dict(self.values))
            is_own_text = name.startswith("_") and type(value) in (str, bytes)
            if is_own_text or (type(value) is int and value in _SMALL_INTS):
                self.values[name] = value


class _Inliner(ast.NodeTransformer):
    def __init__(self, constants: _Constants) -> None:
        self._constants = constants

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        return (
            ast.Pass() if getattr(node.targets[0], "id", None) in self._constants.values else self.generic_visit(node)
        )

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        node.names = [alias for alias in node.names if (alias.asname or alias.name) not in self._constants.values]
        return node if node.names else ast.Pass()

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _literal(self._constants.values[node.id]) if node.id in self._constants.values else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in self._constants.modules:
            values = _constants_of(self._constants.modules[node.value.id])
            if node.attr in values:
                return _literal(values[node.attr])
        return self.generic_visit(node)


def _number_parameters(function: ast.FunctionDef | ast.AsyncFunctionDef) -> None:
    names = [parameter.arg for parameter in function.args.args if parameter.arg not in _keywords()]
    numbered = {name: f"_{position}" for position, name in enumerate(names)}
    # Defaults and decorators belong to the scope outside, and keep their names.
    for part in (*function.args.args, *function.body):
        for node in ast.walk(part):
            if isinstance(node, ast.arg):
                node.arg = numbered.get(node.arg, node.arg)
            elif isinstance(node, ast.Name):
                node.id = numbered.get(node.id, node.id)
            elif isinstance(node, ast.Nonlocal):
                node.names = [numbered.get(name, name) for name in node.names]


def _number_attributes(tree: ast.Module) -> None:
    """Those of a base class keep their names, or a subclass in another module would reuse the numbers."""
    nodes = list(ast.walk(tree))
    bases = {ast.unparse(base) for node in _firmware_nodes() if isinstance(node, ast.ClassDef) for base in node.bases}
    if any(isinstance(node, ast.ClassDef) and node.name in bases for node in nodes):
        return
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    elsewhere = {getattr(node, "name", None) for node in nodes} | {getattr(node, "id", None) for node in nodes}
    own = {node.attr for node in attributes if type(node.ctx) is ast.Store and re.match("_[a-z]", node.attr)}
    names = sorted(name for name in own - elsewhere if _modules_by_word()[name] == 1)
    for node in attributes:
        if node.attr in names:
            node.attr = f"_{names.index(node.attr)}"


@cache
def _sources() -> list[str]:
    return [source.read_text(encoding="utf-8") for folder in PACKAGES.values() for source in folder.glob("*.py")]


@cache
def _firmware_nodes() -> list[ast.AST]:
    return [node for source in _sources() for node in ast.walk(ast.parse(source))]


@cache
def _modules_by_word() -> Counter[str]:
    return Counter(word for source in _sources() for word in set(re.findall(r"\w+", source)))


@cache
def _used_names() -> set[str | None]:
    return {getattr(node, "id", None) or getattr(node, "attr", None) for node in _firmware_nodes()}


@cache
def _keywords() -> set[str | None]:
    return {node.arg for node in _firmware_nodes() if isinstance(node, ast.keyword)}


@cache
def _constants_of(module: str) -> Mapping[str, _Value]:
    package, _, name = module.partition(".")
    if package not in PACKAGES or not (source := PACKAGES[package] / f"{name}.py").is_file():
        return {}
    return _Constants(ast.parse(source.read_text(encoding="utf-8")), module, late_imports=False).values


def _literal(value: _Value) -> ast.expr:
    return ast.parse(repr(value), mode="eval").body  # a negative one is an operator, and needs its brackets


def _is_firmware(module: str) -> bool:
    return module.partition(".")[0] in PACKAGES


def _absolute(statement: ast.ImportFrom, module: str) -> str:
    return importlib.util.resolve_name("." * statement.level + (statement.module or ""), module.rpartition(".")[0])


def _is_unused(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.FunctionDef) and statement.name not in _used_names()


def _is_for_typing(statement: ast.stmt) -> bool:
    match statement:
        case ast.Assign(targets=[ast.Name(id="TYPE_CHECKING")]) | ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            return True
    return False
