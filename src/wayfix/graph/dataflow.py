"""A dataflow file as a graph that can be edited and written again. Each operator is a node, in a group or not."""

import os
import re
import shutil
import sysconfig
import textwrap
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from wayfix.core.errors import InputError, choose_from
from wayfix.core.files.documents import Document, read_document
from wayfix.core.installation import bundled_scripts
from wayfix.core.messages import Beams, Changes, Estimate
from wayfix.core.settings import Settings
from wayfix.graph.groups import dora_nodes, with_source
from wayfix.graph.node import GraphNode as GraphNode
from wayfix.runtime.groups.members import OPERATORS, GroupKeys
from wayfix.runtime.node import Node
from wayfix.runtime.placement import ANY_PORT, HEALTH, pack_setting, source_of

ARBITERS = "fusion", "switch"
GROUP = "group.py"
Scalar = bool | int | float | str


class _Keys(Settings):
    model_config = ConfigDict(extra="allow")  # the other keys are Dora's to judge


class _Ports(_Keys):
    inputs: dict[str, str | dict[str, Any]] | None = None
    outputs: list[str] | None = None


class _OperatorKeys(_Ports):
    python: str


class _NodeKeys(_Ports):
    id: str = Field(pattern=r"^[\w.-]+$")
    path: str | None = None
    operator: _OperatorKeys | None = None
    env: dict[str, Scalar | None] | None = None


class _FileKeys(_Keys):
    nodes: list[_NodeKeys] = Field(min_length=1)
    env: dict[str, Scalar | None] | None = None


class Dataflow:
    def __init__(self, path: Path, text: str | None = None, *, expand: bool = True) -> None:
        """Without `expand`, variables such as ${NAME} stay in the settings, for Dora to fill in."""
        self.document: Document = read_document(path, text)
        self.folder = path.absolute().parent
        keys = self.document.parse(_FileKeys)
        self._expands = expand
        self.env = self._read_env(keys.env)
        self.other_keys = dict(keys.model_extra or {})
        self.nodes: list[GraphNode] = []
        self.groups: list[GraphNode] = []
        self._former_ids: dict[str, GraphNode] = {}
        self._set_by_flag: list[tuple[GraphNode, str]] = []
        for index, node_keys in enumerate(keys.nodes):
            node = self._add(self.document, index, node_keys)
            if node.path and Path(node.path).name == GROUP and OPERATORS in node.env:
                self._open_group(node)
        self.written = [(node, dict(node.inputs)) for node in self.nodes]
        """Each node's inputs as the file has them."""
        self._look_through_groups()
        self._list_members_outputs()

    def node(self, node_id: str, flag: str) -> GraphNode:
        """Return the node that `find` gives. `flag` is named in the error if there is none."""
        if node := self.find(node_id):
            return node
        if members := [node.id for node in self.nodes if node.group and node.group.id == node_id]:
            raise InputError(flag, f"{node_id} is a group", f"Name one of its operators: {', '.join(members)}.")
        raise InputError(flag, f"the dataflow has no node '{node_id}'", choose_from(node_id, self._by_name()))

    def find(self, name: str) -> GraphNode | None:
        """Return a node by its id, or else by its script. Each arbiter's name stands for the one that is there."""
        return self._by_name().get(name)

    def unused_id(self, wanted: str) -> str:
        """Return this id, made longer if a node has it already."""
        while any(node.id == wanted for node in (*self.nodes, *self.groups)):
            wanted += "_"
        return wanted

    def ungroup(self) -> None:
        """Give each operator a Dora node of its own, with the keys and the environment that its group had."""
        for node in self.nodes:
            if group := node.group:
                node.other_keys = dict(group.other_keys)
                node.env = node.env_with_groups()
                node.outputs += [HEALTH] * (HEALTH in group.outputs and HEALTH not in node.outputs)
                node.group = None
        for group in self.groups:
            for listener, port, _ in self.listeners(group):  # to its own `health`
                del listener.inputs[port]
        self.groups = []

    def listeners(self, node: GraphNode) -> list[tuple[GraphNode, str, str]]:
        """Return each wire that a node feeds, as (the listener, its input, this node's output)."""
        return [
            (listener, port, output)
            for listener in self.nodes
            for port, (sender, output) in listener.sources.items()
            if sender == node.id
        ]

    def remove(self, node: GraphNode) -> None:
        """Remove a node, and the wires that it feeds."""
        for listener, port, _ in self.listeners(node):
            del listener.inputs[port]
        self.nodes.remove(node)

    def attach(self, name: str, feeders: list[GraphNode]) -> None:
        """Add a bundled sink, and wire each of its inputs to a feeder's output of the same name."""
        if any(node.id == name for node in self.nodes):
            return
        sink = GraphNode(name, str(bundled_scripts()[name]))
        assert sink.operator
        refined: set[str] = set()  # An output that improves on others of its name is the one to show.
        for node in feeders:
            for output in node.outputs:
                if output in sink.operator.inputs and output not in refined:
                    sink.rewire(output, node.id, output)
                    if node.operator and output in node.operator.refines:
                        refined.add(output)
                elif output == "estimate" and sink.takes(ANY_PORT) is Estimate:
                    sink.rewire(node.id, node.id, output)
        self.nodes.append(sink)

    def swap(self, old: str, new: str) -> None:
        """Put another script in a node's place. `new` is a .py file, or a bundled or a local operator's name."""
        flag = f"--swap {old}={new}"
        node = self.node(old, flag)
        named = bundled_scripts() | {path.stem: path for path in self.folder.glob("operators/*.py")}
        script = Path(new).absolute() if new.endswith(".py") else named.get(new)
        if script is None or not script.is_file():
            raise InputError(flag, "no such operator", f"{choose_from(new, named)} Or name a .py file.")

        old_kind = node.kind
        node.path = str(script)
        if old_kind and node.kind:
            self._drop_what_the_new_kind_lacks(node, old_kind, node.kind)
        if new in named and self.unused_id(new) == new:
            self._rename(node, new)

    def set(self, node_id: str, key: str, value: str) -> None:
        """Change a setting. A laser localizer's also goes to its laser odometry, unless that was given its own."""
        flag = f"--set {node_id}.{key}={value}"
        node = self.node(node_id, flag)
        if node.kind:
            key = key.lower()
        sharing = [other for other, keys in self.shares_settings(node) if key in keys]
        targets = [node, *(other for other in sharing if (other, key) not in self._set_by_flag)]
        self._set_by_flag.append((node, key))
        for target in targets:
            is_verbatim = value.startswith(("[", "{")) or not target.kind
            target.env = {name: old for name, old in target.env.items() if name.lower() != key.lower()}
            target.env[key] = value if is_verbatim else pack_setting(value)
            target.origins[key] = flag

    def shares_settings(self, node: GraphNode) -> list[tuple[GraphNode, list[str]]]:
        """Return the nodes that refine this one's beams, each with the settings that both have."""
        if not node.operator:
            return []
        own_keys = node.operator.settings_model().model_fields
        found = []
        for other in self.nodes:
            if not (operator := other.operator):
                continue
            beams = [(other.id, output) for output in operator.refines if operator.outputs[output] is Beams]
            if any(wire in node.sources.values() for wire in beams):
                found.append((other, [key for key in operator.settings_model().model_fields if key in own_keys]))
        return found

    def mistake(self, node: GraphNode, keys: list[str | int], cause: str, remedy: str) -> InputError:
        """Return the error for a mistake under these keys of a node. It names the flag or the line that made it."""
        if len(keys) > 1 and keys[0] == "env" and keys[1] in node.origins:
            return InputError(node.origins[str(keys[1])], cause, remedy)
        document = node.document or self.document
        line = document.line(["nodes", -1 if node.index is None else node.index, *keys])
        name = ".".join(map(str, [node.id, *keys]))
        return InputError(document.path, cause, remedy, f"line {line}, {name}")

    def to_data(self, *, relative: bool = False) -> dict[str, Any]:
        """Return it as Dora's YAML has it. With `relative`, the scripts in its folder are named from there."""
        nodes = dora_nodes(self.nodes, self.folder if relative else None)
        return self.other_keys | {"env": self.env, "nodes": nodes}

    def _by_name(self) -> dict[str, GraphNode]:
        by_script = {node.script_name: node for node in reversed(self.nodes) if node.kind}
        arbiters = {}
        for script in ARBITERS:
            if script in by_script:
                arbiters = dict.fromkeys((*ARBITERS, "arbiter"), by_script[script])
        by_id = {node.id: node for node in self.nodes}
        former = {name: node for name, node in self._former_ids.items() if node in self.nodes}
        return arbiters | by_script | former | by_id

    def _drop_what_the_new_kind_lacks(self, node: GraphNode, old: type[Node], new: type[Node]) -> None:
        """Drop the settings that only the old script has, and the wires for a report of changes that only it makes."""
        gone = old.settings_model().model_fields.keys() - new.settings_model().model_fields.keys()
        node.env = {key: value for key, value in node.env.items() if key.lower() not in gone}
        for listener, port, output in self.listeners(node):
            if output in old.outputs and output not in new.outputs and listener.takes(port) is Changes:
                del listener.inputs[port]

    def _rename(self, node: GraphNode, new_id: str) -> None:
        """Give a node another id. Flags can still name it by the old one."""
        for listener, port, output in self.listeners(node):
            listener.rewire(port, new_id, output)
        self._former_ids[node.id] = node
        node.id = new_id

    def _add(self, document: Document, index: int, keys: _NodeKeys) -> GraphNode:
        ports = keys.operator or keys
        path = keys.operator.python if keys.operator else keys.path
        node = GraphNode(
            id=keys.id,
            path=path,
            inputs=dict(ports.inputs or {}),
            outputs=list(ports.outputs or []),
            env=self._read_env(keys.env),
            other_keys=dict(keys.model_extra or {}),
            in_runtime=bool(keys.operator),
            index=index,
            document=document,
        )
        if any(other.id == node.id for other in (*self.nodes, *self.groups)):
            raise self.mistake(node, ["id"], "two nodes have this id", "Rename one.")
        if path and (self.folder / path).is_file():
            node.path = str(self.folder / path)
        elif path and path.endswith(".py"):
            raise self.mistake(node, ["path"], f"there is no {self.folder / path}", "Correct the path.")
        self.nodes.append(node)
        return node

    def _read_env(self, env: dict[str, Scalar | None] | None) -> dict[str, Any]:
        given = {key: value for key, value in (env or {}).items() if value is not None}
        return {key: _expand(value) for key, value in given.items()} if self._expands else given

    def _open_group(self, group: GraphNode) -> None:
        """Make a node of each member that a group lists."""
        self.nodes.remove(group)
        self.groups.append(group)
        line = self.document.line(["nodes", group.index or 0, "env", OPERATORS]) or 1
        padding = "\n" * (line - 1)  # so that the lines keep their numbers
        members = textwrap.indent(str(group.env.pop(OPERATORS)), " ")
        document = read_document(self.document.path, f"{padding}nodes:\n{members}")
        for index, keys in enumerate(document.parse(GroupKeys).nodes):
            member = self._add(document, index, _NodeKeys(**keys.model_dump()))
            member.group = group

    def _look_through_groups(self) -> None:
        """Wire each input straight to its operator, with the options of the group's input that it comes through."""
        group_ids = {group.id for group in self.groups}
        for node in self.nodes:
            outer_wires = {source_of(wire): wire for wire in node.group.inputs.values()} if node.group else {}
            for port, wire in node.inputs.items():
                source = source_of(wire)
                sender, _, inner_source = source.partition("/")
                is_from_a_member = sender in group_ids and "/" in inner_source
                wire = outer_wires.get(source, wire)
                node.inputs[port] = with_source(wire, inner_source if is_from_a_member else source)

    def _list_members_outputs(self) -> None:
        """A member need not list its outputs: it has those that its group lists, and those that are listened to."""
        listed = [output for group in self.groups for output in group.outputs]
        heard = [source_of(wire) for node in self.nodes for wire in node.inputs.values()]
        members = {node.id: node for node in self.nodes if node.group}
        for source in (*listed, *heard):
            node_id, _, output = source.partition("/")
            if node_id in members and output not in members[node_id].outputs:
                members[node_id].outputs.append(output)


def search_path() -> str:
    """Return PATH with this environment's commands first, so that Dora finds its Python, activated or not."""
    return os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])


def find_command(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def _expand(value: Scalar) -> Scalar:
    """Expand ${NAME} and ${NAME:-default} as Dora will, so that the value can be checked."""

    def variable(match: re.Match[str]) -> str:
        as_written, name, default = match.group(0, 1, 2)
        return os.environ.get(name) or (as_written if default is None else default)

    return re.sub(r"\$\{(\w+)(?::-([^}]*))?\}", variable, value) if isinstance(value, str) else value
