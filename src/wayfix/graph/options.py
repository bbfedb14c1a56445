"""What a user asks of a run on recorded data, and the changes to the dataflow that follow from it."""

from dataclasses import dataclass, field
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.graph.catalogue import open_dataflow
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.pruning import bypass
from wayfix.io.recordings.recording import Stream


@dataclass(frozen=True)
class Options:
    """Each is the flag of `wayfix replay` that has its name."""

    map: Path | None = None
    start: str | None = None
    reference: Path | None = None
    dataflow: Path | None = None
    robot: Path | None = None
    swap: list[str] = field(default_factory=list)
    without: list[str] = field(default_factory=list)
    set: list[str] = field(default_factory=list)
    speed: float | None = None
    seed: int | None = None
    attach: list[str] = field(default_factory=list)
    """Bundled sinks to add."""
    floor: str | None = None
    since: str | None = None
    """--from."""
    until: str | None = None
    """--to."""
    smooth: bool = False
    in_order: bool = False


def open_and_swap(options: Options) -> Dataflow:
    """Return the dataflow that the options name, with each --swap made."""
    dataflow = open_dataflow(options.dataflow)
    for swap in options.swap:
        old, new = _split(swap, "=", "--swap", "OLD=NEW")
        dataflow.swap(old, new)
    return dataflow


def leave_out(dataflow: Dataflow, streams: list[Stream], names: list[str]) -> list[Stream]:
    """Remove the nodes that --without names, and return the streams that it does not name."""
    stream_names = {stream.name for stream in streams}
    for name in dict.fromkeys(names):
        if name not in stream_names or any(node.id == name for node in dataflow.nodes):
            node = dataflow.node(name, f"--without {name}")
            refined = node.operator.refines if node.operator else ()
            bypass(dataflow, node, {port: port for port in refined})
    return [stream for stream in streams if stream.name not in names]


def apply_settings(dataflow: Dataflow, settings: list[str]) -> None:
    """Make each change that --set asks for."""
    for setting in settings:
        target, value = _split(setting, "=", "--set", "ID.KEY=VALUE")
        node_id, key = _split(target, ".", "--set", "ID.KEY=VALUE")
        dataflow.set(node_id, key, value)


def parse_topics(choices: list[str]) -> dict[str, str]:
    return dict(_split(choice, "=", "--topic", "ROLE=TOPIC") for choice in choices)


def _split(text: str, separator: str, flag: str, form: str) -> tuple[str, str]:
    left, _, right = text.partition(separator)
    if not (left.strip() and right.strip()):
        raise InputError(f"{flag} {text}", "it is not of the right form", f"Write {flag} {form}.")
    return left.strip(), right.strip()
