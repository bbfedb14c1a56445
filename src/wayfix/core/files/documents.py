"""YAML files, read into checked models, with mistakes named by line."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from wayfix.core.errors import InputError
from wayfix.core.files.text import read_text
from wayfix.core.numerals import COMMA_NUMBER, AmbiguousNumberError, with_points
from wayfix.core.settings import explain

MAX_DEPTH = 32
MAX_VALUES = 1_000_000  # with aliases expanded
# Leading lines with no colon. `heading 0.4` is not one of them: it has lost its colon.
TITLE = re.compile(r"\A(?:(?![a-z_]+[ =]+[-+\d.]+\n)(?:[^-{\[%#:\n][^:\n]*|#.*)?\n)++")

Loader: type[yaml.SafeLoader] = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    path: Path
    data: dict[Any, Any]
    root: yaml.Node
    text: str

    def line(self, keys: Sequence[str | int]) -> int | None:
        """The line of the last key found, of a chain of keys."""
        node = self.root
        line = None
        for key in keys:
            found = [(at, value) for name, at, value in _children(node) if name == str(key).lower()]
            if not found:
                break
            line, node = found[0]
        return line

    def place(self, keys: Sequence[str | int]) -> str:
        """Such as 'line 3, mounts.lidar.x'."""
        line = self.line(keys)
        name = ".".join(map(str, keys))
        return name if line is None else f"line {line}, {name}"

    def parse(self, model: type[Model]) -> Model:
        """What does not fit as it stands is read again with decimal commas, so no valid file changes its meaning."""
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            keys, cause, remedy = explain(error, model)
        try:
            if (mended := with_points(self.text)) != self.text:
                with suppress(InputError, ValidationError):
                    return model.model_validate(read_document(self.path, mended).data)
                line = self.text.splitlines()[(self.line(keys) or 1) - 1]
                remedy += " Write decimals with a point." * bool(COMMA_NUMBER.search(line))
        except AmbiguousNumberError as error:
            cause = str(error)
            remedy = "Write it with a decimal point, or with no comma."
        raise InputError(self.path, cause, remedy, self.place(keys))


def read_document(path: Path, text: str | None = None) -> Document:
    text = _tidied(read_text(path) if text is None else text)
    try:
        return _load(path, text)
    except InputError:
        with suppress(InputError, AmbiguousNumberError):  # `{x: 0,5, y: 0,5}` has the key 5 twice
            if len(text) < 100_000 and (mended := with_points(text)) != text:
                return _load(path, mended)
        raise


def _tidied(text: str) -> str:
    """Without what a paste from a page brings along, and without title lines. Lines keep their numbers."""
    text = re.sub(r"\A%YAML:1\.0|(?m:^```.*$)", "", text)  # the first is OpenCV's header, which is not YAML
    text = re.sub("[\udc80-\udcff\x80-\x84\x86-\x9f]", "\ufffd", text)
    text = re.sub(r"(?m)(?:^ *|(?<=:))\xa0[\xa0 ]*", lambda spaces: " " * len(spaces[0]), text)
    return TITLE.sub(lambda title: "\n" * title[0].count("\n"), text)


def _load(path: Path, text: str) -> Document:
    try:
        _check_size(path, text)
        loader = Loader(text)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(path, "it holds no 'key: value' lines", "Check that this is the right YAML file.")
        _check(path, root)
        return Document(path, loader.construct_document(root), root, text)
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):  # libyaml's own limit, which it meets while it looks ahead
            raise _too_large(path, error.problem_mark) from None
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Check the brackets, quotes and indentation (spaces, not tabs)."
        raise InputError(path, f"not valid YAML ({error.problem})", remedy, place) from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError):  # the last are of tags, such as !!bool
        raise InputError(path, "this is not readable YAML", "Check that this is the right file.") from None


class _Dumper(yaml.SafeDumper):
    """Writes a text of several lines as a block, so that it stays readable."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:str", data, style="|" if "\n" in data else None)


_Dumper.add_representer(str, _Dumper.represent_str)


def dump_document(data: object) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1000)


def write_document(path: Path, model: BaseModel) -> None:
    data = model.model_dump(mode="json", exclude_none=True)
    path.write_text(
        yaml.safe_dump(data, sort_keys=False, allow_unicode=True, default_flow_style=None), encoding="utf-8"
    )


def _children(node: yaml.Node) -> list[tuple[str, int, yaml.Node]]:
    """Each child's lower-case key or index, its line, and itself."""
    if isinstance(node, yaml.MappingNode):
        return [(str(key.value).lower(), key.start_mark.line + 1, value) for key, value in node.value]
    if isinstance(node, yaml.SequenceNode):
        return [(str(index), item.start_mark.line + 1, item) for index, item in enumerate(node.value)]
    return []


def _too_large(path: Path, mark: Any) -> InputError:
    cause = f"it has over {MAX_DEPTH} levels or {MAX_VALUES:,} values"
    return InputError(path, cause, "Check its nesting and aliases.", f"line {mark.line + 1}")


def _check_size(path: Path, text: str) -> None:
    """Before any of it is built, which for deep nesting would overflow the stack."""
    depth = count = 0
    for event in yaml.parse(text, Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        count += isinstance(event, yaml.NodeEvent)
        if depth > MAX_DEPTH or count > MAX_VALUES:
            raise _too_large(path, event.start_mark)


def _check(path: Path, root: yaml.Node) -> None:
    """Refuse runaway aliases, and repeated keys, of which YAML would silently keep the last."""
    pending = [(root, 0)]
    count = 0
    while pending:
        node, depth = pending.pop()
        seen = set()
        for name, line, child in _children(node):
            count += 1
            if depth >= MAX_DEPTH or count > MAX_VALUES:
                raise _too_large(path, child.start_mark)
            if name in seen:
                raise InputError(path, f"'{name}' is given twice", "Keep one of them.", f"line {line}")
            seen.add(name)
            pending.append((child, depth + 1))
