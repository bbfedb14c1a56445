"""The helper that maps a drive while it is still going on, for the page to show."""

import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from wayfix.console.child import connect_to_parent
from wayfix.console.first_map import Preview, PreviewOrder
from wayfix.console.map_picture import LARGEST_SIDE, describe_grid, grid_png
from wayfix.console.scene import as_rows
from wayfix.core.errors import InputError
from wayfix.core.messages import Message
from wayfix.core.robot import Robot
from wayfix.graph.options import Options
from wayfix.io.recordings.chain import Chain
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.recording import Recording, Stream
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.live import LiveMap, MapSoFar
from wayfix.runtime.steps import steps_of

MIN_PERIOD = 1.0  # s between drawings
DRAWING_SHARE = 0.25  # of the time, at most. A large map is drawn less often.


class _GrowingDrive(Recording):
    """The drives from before a restart, and then the messages from the node as they come."""

    def __init__(self, order: PreviewOrder, parent: Connection) -> None:
        self._order = order
        self._parent = parent

    def robot(self) -> Robot:
        return self._order.robot

    def streams(self) -> list[Stream]:
        return [Stream(name, kind, 0) for name, kind in self._order.streams.items()]

    def messages(self) -> Iterator[tuple[str, Message]]:
        yield from Chain([(path, open_recording(path)) for path in self._order.earlier_drives]).messages()
        while True:
            yield self._parent.recv()


def previews(drive: Drive, live: LiveMap) -> Iterator[Preview]:
    """Map a drive, and yield the map so far from time to time."""
    due = 0.0
    for step in steps_of(drive.recording):
        live.add(step)
        began = time.monotonic()
        if began > due and (so_far := live.draw(LARGEST_SIDE)):
            yield _as_preview(so_far)
            due = began + max(MIN_PERIOD, (time.monotonic() - began) / DRAWING_SHARE)


def _as_preview(so_far: MapSoFar) -> Preview:
    description = {
        "grid": describe_grid(so_far.grid),
        "trail": as_rows(so_far.trail),
        "closures": as_rows(so_far.closures),
        "frontier": as_rows(so_far.frontier),
    }
    note = f"{so_far.metres:.0f} m driven, {len(so_far.closures):,} loop closures."
    if not so_far.is_joined:
        note += " The earlier part is hidden until you drive through a place that is in it."
    elif len(so_far.frontier):
        note += " Drive to the orange edges, which are unexplored, and then save the map."
    else:
        note += " Nothing is left unexplored."
    return Preview(grid_png(so_far.grid.cells), description, note, so_far.stamp, so_far.pose)


def main() -> None:
    parent = connect_to_parent()
    with suppress(EOFError, ConnectionError):  # The node has ended.
        order = parent.recv()
        options = Options(dataflow=order.dataflow)
        drive = Drive(Path("the drive"), _GrowingDrive(order, parent), order.robot, None, options=options)
        try:
            for preview in previews(drive, LiveMap(drive, order.start)):
                parent.send(preview)
        except InputError as error:
            parent.send(error.cause)


if __name__ == "__main__":
    main()
