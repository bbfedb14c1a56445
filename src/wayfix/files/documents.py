"""YAML files, read into checked models, with mistakes named by line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from wayfix.errors import InputError
from wayfix.files.text import read_text
from wayfix.settings import explain

MAX_DEPTH = 32
MAX_VALUES = 1_000_000  # with aliases expanded

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    path: Path
    data: dict[Any, Any]
    root: yaml.Node

    def line(self, keys: Sequence[str | int]) -> int | None:
        """The line of the last key found, of a chain of keys."""
        node, line = self.root, None
        for key in keys:
            found = [(at, value) for name, at, value in _children(node) if name == str(key).lower()]
            if not found:
                break
            line, node = found[0]
        return line

    def place(self, keys: Sequence[str | int]) -> str:
        """Such as 'line 3, mounts.lidar.x'."""
        line, name = self.line(keys), ".".join(map(str, keys))
        return name if line is None else f"line {line}, {name}"

    def parse(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            keys, cause, remedy = explain(error, model)
            raise InputError(self.path, cause, remedy, self.place(keys)) from None


def read_document(path: Path, text: str | None = None) -> Document:
    text = read_text(path) if text is None else text
    text = re.sub(r"\A%YAML:1\.0", "", text)  # OpenCV's header, which is not YAML
    text = re.sub("[\udc80-\udcff]", "\ufffd", text)
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(path, "it holds no 'key: value' lines", "Check that this is the right YAML file.")
        _check(path, root)
        return Document(path, loader.construct_document(root), root)
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Check the brackets, quotes and indentation (spaces, not tabs)."
        raise InputError(path, f"not valid YAML ({error.problem})", remedy, place) from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(path, "this is not readable YAML", "Check that this is the right file.") from None


def dump_document(data: object) -> str:
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True, width=1000)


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


def _check(path: Path, root: yaml.Node) -> None:
    """Refuse runaway nesting and aliases, and repeated keys, of which YAML would silently keep the last."""
    pending, count = [(root, 0)], 0
    while pending:
        node, depth = pending.pop()
        seen = set()
        for name, line, child in _children(node):
            count += 1
            if depth >= MAX_DEPTH or count > MAX_VALUES:
                cause = f"it has over {MAX_DEPTH} levels or {MAX_VALUES:,} values"
                raise InputError(path, cause, "Check its nesting and aliases.", f"line {line}")
            if name in seen:
                raise InputError(path, f"'{name}' is given twice", "Keep one of them.", f"line {line}")
            seen.add(name)
            pending.append((child, depth + 1))
