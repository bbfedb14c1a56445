"""Whether a class builds on wayfix, told from source. Only wayfix's own modules are imported."""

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

LONGEST = 16  # parts of a dotted name, which aliases that refer to themselves would lengthen for ever
NOT_ON_IMPORT = "TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'"


def parse(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), path)
    except SyntaxError as error:
        raise InputError(path, f"not valid Python ({error.msg})", "Correct it.", f"line {error.lineno}") from None
    except OSError as error:
        raise unreadable(path, error) from None


def builds_on_wayfix(script: Path, tree: ast.Module, name: str) -> bool:
    modules = _Modules(script.parent)
    if any(map(modules.is_node, sorted(_Scope(tree.body).lookup(name)))):
        return True
    if modules.unread:
        log.warning(
            f"{script} is taken for a plain Dora node: its {name} builds on {min(modules.unread)}, whose source is "
            "neither beside it nor installed. If it is a wayfix node, name the wayfix class among its bases too."
        )
    return False


class _Scope:
    """For each name, its origins: the dotted, imported names that it may stand for or derive from."""

    def __init__(self, body: Iterable[ast.AST], package: str = "", outer: "_Scope | None" = None) -> None:
        self._package, self._outer = package, outer
        self._names: dict[str, set[str]] = {}
        self._starred: list[str] = []
        self._returned: set[str] = set()
        self._follow(body, surely=True)

    def lookup(self, name: str) -> set[str]:
        if name in self._names:
            return self._names[name]
        return self._outer.lookup(name) if self._outer else {f"{module}.{name}" for module in self._starred}

    def _origins(self, *expressions: ast.AST) -> set[str]:
        found: set[str] = set()
        for expression in expressions:
            match expression:
                case ast.Name(name):
                    found |= self.lookup(name)
                case ast.Attribute(value, attribute):
                    found |= {f"{origin}.{attribute}" for origin in self._origins(value)}
                case ast.Subscript(value):
                    found |= self._origins(value)
                case ast.IfExp(_, one, other):
                    found |= self._origins(one, other)
                case _:
                    found |= self._origins(*ast.iter_child_nodes(expression))
        return found

    def _follow(self, body: Iterable[ast.AST], surely: bool) -> None:
        for statement in body:
            match statement:
                case ast.Import(aliases):
                    for alias in aliases:
                        module = alias.name if alias.asname else alias.name.partition(".")[0]
                        self._bind(alias.asname or module, {module}, surely)
                case ast.ImportFrom(relative, aliases, level):
                    with suppress(ImportError):  # relative, outside a package
                        module = importlib.util.resolve_name("." * level + (relative or ""), self._package)
                        for alias in aliases:
                            self._import(module, alias, surely)
                case ast.ClassDef(name, bases):
                    self._bind(name, self._origins(*bases), surely)
                case ast.FunctionDef(name, _, inner):
                    self._bind(name, _Scope(inner, self._package, self)._returned, surely)
                case ast.Return(ast.expr() as value):
                    self._returned |= self._origins(value)
                case ast.Assign(targets, value):
                    for target in targets:
                        self._assign(target, value, surely)
                case ast.AnnAssign(target, _, ast.expr() as value):
                    self._assign(target, value, surely)
                case ast.If(test, _, otherwise) if ast.unparse(test) in NOT_ON_IMPORT:
                    self._follow(otherwise, surely)
                case ast.stmt() | ast.ExceptHandler() | ast.match_case():
                    self._follow(ast.iter_child_nodes(statement), surely=False)

    def _import(self, module: str, alias: ast.alias, surely: bool) -> None:
        if alias.name != "*":
            self._bind(alias.asname or alias.name, {f"{module}.{alias.name}"}, surely)
        elif _is_ours(module):
            try:
                ours = importlib.import_module(module)
            except ImportError:
                self._starred.append(module)
                return
            for name in getattr(ours, "__all__", dir(ours)):
                self._bind(name, {f"{module}.{name}"}, surely)
        else:
            self._starred.append(module)
            for name in self._names:
                self._bind(name, {f"{module}.{name}"}, surely=False)

    def _assign(self, target: ast.expr, value: ast.expr, surely: bool) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, self._origins(value), surely)
        elif isinstance(target, ast.Tuple | ast.List):
            values = value.elts if isinstance(value, ast.Tuple | ast.List) else [value] * len(target.elts)
            for part, its_value in zip(target.elts, values, strict=False):
                self._assign(part, its_value, surely)

    def _bind(self, name: str, origins: set[str], surely: bool) -> None:
        self._names[name] = origins if surely else origins | self.lookup(name)


class _Modules:
    """The modules that a script in this folder can import."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._asked: set[str] = set()
        self._scopes: dict[str, _Scope] = {}
        self.unread: set[str] = set()

    def is_node(self, dotted: str) -> bool:
        if _is_ours(dotted):
            return _is_our_node(dotted)
        module, *rest = dotted.split(".")
        if dotted in self._asked or len(rest) > LONGEST:
            return False
        self._asked.add(dotted)
        spec = self._find(module)
        while spec and rest:
            name, *rest = rest
            if any(self.is_node(".".join([origin, *rest])) for origin in self._scope(module, spec).lookup(name)):
                return True
            module, spec = f"{module}.{name}", PathFinder.find_spec(name, list(spec.submodule_search_locations or ()))
        return False

    def _find(self, module: str) -> ModuleSpec | None:
        spec = PathFinder.find_spec(module, [str(self._folder)])
        if spec and spec.origin:
            return spec
        if module in sys.stdlib_module_names:
            return None
        with suppress(ValueError):  # loaded, and from no file
            spec = PathFinder.find_spec(module, [str(self._folder), *sys.path]) or importlib.util.find_spec(module)
        if not spec:
            self.unread.add(module)
        return spec

    def _scope(self, module: str, spec: ModuleSpec) -> _Scope:
        if module not in self._scopes:
            body = parse(Path(spec.origin)).body if spec.origin and spec.origin.endswith(".py") else []
            package = module if spec.submodule_search_locations else module.rpartition(".")[0]
            self._scopes[module] = _Scope(body, package)
        return self._scopes[module]


def _is_ours(dotted: str) -> bool:
    return dotted.partition(".")[0] == "wayfix"


def _is_our_node(dotted: str) -> bool:
    try:
        found = pkgutil.resolve_name(dotted)
    except (ImportError, AttributeError):
        return True  # meant to be, and importing the script will name the mistake
    return isinstance(found, type) and issubclass(found, Node)
