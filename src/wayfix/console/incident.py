"""The helper that writes an incident: a recording to replay, and the poses and events that the robot had."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayfix.console.black_box import Order
from wayfix.console.child import connect_to_parent
from wayfix.console.ring import entries_in
from wayfix.core.errors import InputError
from wayfix.core.messages import Estimate, Notice, Reset
from wayfix.core.reliability import BELIEVED
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.io.recordings.transcript import RESETS, Entry, RecordedMap
from wayfix.io.results.events import EventWriter
from wayfix.io.results.folders import MANIFEST, ResultFolder, make_room, manifest_for
from wayfix.io.results.poses import PoseWriter
from wayfix.runtime.placement import Shared

RECORDING = "recording.mcap"
DRAFT = ".draft"


def write_incident(order: Order) -> None:
    """Write its folder whole, or not at all. Raises OSError or InputError if the disk does not take it."""
    root = order.folder.parent
    draft = root / DRAFT
    shutil.rmtree(draft, ignore_errors=True)  # of a writer that was killed
    draft.mkdir(parents=True)
    try:
        if shutil.disk_usage(draft).free < order.keep_free * 1e6:
            raise InputError(root, "the disk is nearly full", "Make room, or lower `keep_free`.")
        _write_files(draft, order)
        if order.cap is not None:
            files = list(draft.iterdir())
            serial = make_room(root, order.cap * 1e6 - sum(file.stat().st_size for file in files)) + 1
            (draft / MANIFEST).write_bytes(manifest_for(serial, [file.name for file in files]))
        draft.rename(order.folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write_files(folder: Path, order: Order) -> None:
    tables = ResultFolder(folder)
    poses = PoseWriter(tables)
    events = EventWriter(tables)
    recording = McapWriter(folder / RECORDING, order.robot)
    for stream, message in _with_a_start(entries_in(order.blocks)):
        if isinstance(message, Estimate):
            poses.add(message)
        elif isinstance(message, Notice):
            events.add_notices(message)
        else:
            recording.add(stream, message)
    recording.close()
    events.close()
    poses.close()


def _with_a_start(entries: Iterator[Entry]) -> Iterator[Entry]:
    """Let a replay begin at the pose that the robot had, where the ring no longer reaches back to its own start."""
    first_map: RecordedMap | None = None
    has_start = False
    has_begun = False
    for stream, message in entries:
        if isinstance(message, RecordedMap) and not has_begun:  # It may be hours older than the rest.
            first_map = message
            continue
        if first_map:
            yield "", replace(first_map, stamp=message.stamp)
            first_map = None
        has_begun = True
        if isinstance(message, Estimate) and not has_start:
            has_start = True
            if message.status in BELIEVED:
                yield RESETS, _start_at(message)
        elif isinstance(message, Reset) and not message.keeps_pose:
            has_start = True
        yield stream, message


def _start_at(pose: Estimate) -> Reset:
    covariance = pose.covariance + np.diag(Shared().start_sigma) ** 2
    return Reset(pose.stamp, pose.pose, covariance, floor=pose.floor, why="the incident begins", is_start=True)


def main() -> None:
    """Answer with what went wrong, which is nothing if the incident is saved."""
    parent = connect_to_parent()
    order = parent.recv()
    try:
        write_incident(order)
    except OSError as error:
        parent.send(f"{order.folder.parent} cannot be written: {error.strerror}")
    except InputError as error:
        parent.send(str(error))
    else:
        parent.send("")


if __name__ == "__main__":
    main()
