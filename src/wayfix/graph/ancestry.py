"""Telling from source alone whether a class builds on one of wayfix's nodes. Only wayfix's own modules are imported.

Each name in a module is traced to its origins: the imported, dotted names that it may stand for or derive from. After
`from base import Filter` and `class Operator(Filter)`, the origin of `Operator` is `base.Filter`. That is traced
through the source of `base` in turn, until the trail reaches wayfix or ends.
"""

import ast
import importlib.util
import logging
import pkgutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.text import unreadable
from wayfix.runtime.node import Node

log = logging.getLogger(__name__)

MOST_ATTRIBUTES = 16  # after the module in a dotted name; an alias that refers to itself would add them without end
FALSE_ON_IMPORT = ("TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'")  # conditions of an `if`


def parse(path: Path) -> ast.Module:
    """Return a script's syntax tree. Raises InputError if it cannot be read, or is not valid Python."""
    try:
        return ast.parse(path.read_bytes(), path)
    except SyntaxError as error:
        raise InputError(path, f"not valid Python ({error.msg})", "Correct it.", f"line {error.lineno}") from None
    except OSError as error:
        raise unreadable(path, error) from None


def builds_on_wayfix(script: Path, tree: ast.Module, name: str) -> bool:
    """Return whether a script's class of this name may derive from `Node`. Warns if a base cannot be traced."""
    origins = _Scope(tree.body).origins_of_name(name)
    modules = _Modules(script.parent)
    if any(modules.leads_to_node(origin) for origin in sorted(origins)):
        return True
    if modules.not_found:
        log.warning(
            f"{script} is taken for a plain Dora node: its {name} builds on {min(modules.not_found)}, whose source is "
            "neither beside it nor installed. If it is a wayfix node, name the wayfix class among its bases too."
        )
    return False


class _Scope:
    """The origins of each name that the body of a module or a function binds.

    A statement that is `certain` to run replaces a name's origins. One in a branch, a loop or a `try` adds to them.
    """

    def __init__(self, body: Iterable[ast.AST], package: str = "", outer: "_Scope | None" = None) -> None:
        self._package = package  # where relative imports start
        self._outer = outer
        self._origins: dict[str, set[str]] = {}
        self._star_imports: list[str] = []  # the modules from which any name may have come
        self._returned: set[str] = set()  # the origins of what a function returns
        self._read(body, certain=True)

    def origins_of_name(self, name: str) -> set[str]:
        if name in self._origins:
            return self._origins[name]
        if self._outer:
            return self._outer.origins_of_name(name)
        return {f"{module}.{name}" for module in self._star_imports}

    def _origins_of(self, expression: ast.AST) -> set[str]:
        """Return the origins of an expression. That of a call, for example, has those of all its parts."""
        match expression:
            case ast.Name(id=name):
                return self.origins_of_name(name)
            case ast.Attribute(value=owner, attr=attribute):
                return {f"{origin}.{attribute}" for origin in self._origins_of(owner)}
            case ast.Subscript(value=generic):
                return self._origins_of(generic)
            case ast.IfExp(body=if_true, orelse=if_false):
                return self._origins_of_all([if_true, if_false])
            case _:
                return self._origins_of_all(ast.iter_child_nodes(expression))

    def _origins_of_all(self, expressions: Iterable[ast.AST]) -> set[str]:
        return {origin for expression in expressions for origin in self._origins_of(expression)}

    def _read(self, statements: Iterable[ast.AST], certain: bool) -> None:
        """Bind the names that these statements define, in order."""
        for statement in statements:
            match statement:
                case ast.Import():
                    self._read_import(statement, certain)
                case ast.ImportFrom():
                    self._read_import_from(statement, certain)
                case ast.ClassDef(name=name, bases=bases):
                    self._bind(name, self._origins_of_all(bases), certain)
                case ast.FunctionDef(name=name, body=body):  # it may be a factory of classes
                    function = _Scope(body, self._package, outer=self)
                    self._bind(name, function._returned, certain)
                case ast.Return(value=ast.expr() as value):
                    self._returned |= self._origins_of(value)
                case ast.Assign(targets=targets, value=value):
                    for target in targets:
                        self._read_assignment(target, value, certain)
                case ast.AnnAssign(target=target, value=ast.expr() as value):
                    self._read_assignment(target, value, certain)
                case ast.If(test=test, orelse=otherwise) if ast.unparse(test) in FALSE_ON_IMPORT:
                    self._read(otherwise, certain)
                case ast.stmt() | ast.ExceptHandler() | ast.match_case():
                    self._read(ast.iter_child_nodes(statement), certain=False)

    def _read_import(self, statement: ast.Import, certain: bool) -> None:
        for alias in statement.names:
            if alias.asname:
                self._bind(alias.asname, {alias.name}, certain)
            else:  # `import a.b` binds `a`
                top_level, _, _ = alias.name.partition(".")
                self._bind(top_level, {top_level}, certain)

    def _read_import_from(self, statement: ast.ImportFrom, certain: bool) -> None:
        as_written = "." * statement.level + (statement.module or "")
        try:
            module = importlib.util.resolve_name(as_written, self._package)
        except ImportError:  # a relative import outside a package
            return
        for alias in statement.names:
            if alias.name != "*":
                self._bind(alias.asname or alias.name, {f"{module}.{alias.name}"}, certain)
            elif _is_in_wayfix(module):
                self._import_all_from_wayfix(module, certain)
            else:
                self._import_all_from_unknown(module)

    def _import_all_from_wayfix(self, module: str, certain: bool) -> None:
        """Follow a star import from wayfix, whose modules are safe to import for their names."""
        try:
            imported = importlib.import_module(module)
        except ImportError:
            self._star_imports.append(module)
            return
        for name in getattr(imported, "__all__", dir(imported)):
            self._bind(name, {f"{module}.{name}"}, certain)

    def _import_all_from_unknown(self, module: str) -> None:
        """Follow a star import from another module, which may define any name, and replace any that is bound."""
        self._star_imports.append(module)
        for name in self._origins:
            self._bind(name, {f"{module}.{name}"}, certain=False)

    def _read_assignment(self, target: ast.expr, value: ast.expr, certain: bool) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, self._origins_of(value), certain)
        elif isinstance(target, ast.Tuple | ast.List):
            values = value.elts if isinstance(value, ast.Tuple | ast.List) else [value] * len(target.elts)
            for inner_target, inner_value in zip(target.elts, values, strict=False):
                self._read_assignment(inner_target, inner_value, certain)

    def _bind(self, name: str, origins: set[str], certain: bool) -> None:
        self._origins[name] = origins if certain else origins | self.origins_of_name(name)


class _Modules:
    """The source of the modules that a script in this folder can import."""

    def __init__(self, folder: Path) -> None:
        self.not_found: set[str] = set()
        self._folder = folder
        self._visited: set[str] = set()  # dotted names, so that a circle of imports ends
        self._scopes: dict[str, _Scope] = {}

    def leads_to_node(self, dotted_name: str) -> bool:
        """Return whether a dotted name may stand for a class that derives from `Node`."""
        if _is_in_wayfix(dotted_name):
            return _is_wayfix_node(dotted_name)
        module, *attributes = dotted_name.split(".")
        if dotted_name in self._visited or len(attributes) > MOST_ATTRIBUTES:
            return False
        self._visited.add(dotted_name)

        # Each attribute is either a name that the module binds, or one of its submodules.
        spec = self._find_top_level(module)
        while spec and attributes:
            name = attributes.pop(0)
            for origin in self._scope_of(module, spec).origins_of_name(name):
                if self.leads_to_node(".".join([origin, *attributes])):
                    return True
            module = f"{module}.{name}"
            spec = PathFinder.find_spec(name, list(spec.submodule_search_locations or ()))
        return False

    def _find_top_level(self, module: str) -> ModuleSpec | None:
        """Find a module beside the script, or else among the installed ones. The standard library is not searched."""
        folder = str(self._folder)
        spec = PathFinder.find_spec(module, [folder])
        if spec and spec.origin:
            return spec
        if module in sys.stdlib_module_names:
            return None
        with suppress(ValueError):  # raised for a module that is loaded, but from no file
            spec = PathFinder.find_spec(module, [folder, *sys.path]) or importlib.util.find_spec(module)
        if not spec:
            self.not_found.add(module)
        return spec

    def _scope_of(self, module: str, spec: ModuleSpec) -> _Scope:
        """Return a module's scope, which is empty if it has no Python source."""
        if module not in self._scopes:
            body = parse(Path(spec.origin)).body if spec.origin and spec.origin.endswith(".py") else []
            is_package = bool(spec.submodule_search_locations)
            package = module if is_package else module.rpartition(".")[0]
            self._scopes[module] = _Scope(body, package)
        return self._scopes[module]


def _is_in_wayfix(dotted_name: str) -> bool:
    return dotted_name.partition(".")[0] == "wayfix"


def _is_wayfix_node(dotted_name: str) -> bool:
    """Return whether a name in wayfix is a subclass of `Node`, or is a misspelling that may have meant one."""
    try:
        found = pkgutil.resolve_name(dotted_name)
    except (ImportError, AttributeError):
        return True  # importing the script will then name the mistake
    return isinstance(found, type) and issubclass(found, Node)
