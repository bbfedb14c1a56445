"""Mapping as the robot drives: the drive is recorded and shown, and `wayfix map site` then makes the site of it."""

import logging
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wayfix.console.child import Child, start_python
from wayfix.console.requests import RefusedError
from wayfix.console.scene import TRAIL_SPACING, RecentPoses, as_rows
from wayfix.console.settings import ConsoleSettings
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.core.files.writing import time_name
from wayfix.core.messages import SECOND, Imu, Message, Odometry, PointCloud, Scan
from wayfix.core.robot import Robot
from wayfix.io.results.poses import TRAJECTORY
from wayfix.mapping.motion import view_change
from wayfix.runtime.placement import Shared
from wayfix.site.layers import is_unmapped

if TYPE_CHECKING:
    from wayfix.io.recordings.live import LiveRecording

log = logging.getLogger(__name__)

DRIVES = "mapping"  # the folder, among the recordings, of the drives that are in no map yet
DATAFLOW = Path("dataflow.yml")
LASERS = Scan, PointCloud
PREVIEWED = *LASERS, Odometry, Imu
MAX_BACKLOG = 20_000  # messages. A preview that is further behind is given up.
# The change of view between a camera's key frames, in metres plus twice the radians, in a room of usual size.
KEY_FRAME_SPACING = 0.5
STOPPING = 1.0  # s that the command is given to remove its draft


class PreviewOrder(NamedTuple):
    """What the helper needs before the messages."""

    earlier_drives: list[Path]
    streams: Mapping[str, type[Message]]
    robot: Robot
    dataflow: Path | None
    start: Floats


class Preview(NamedTuple):
    """The map so far, from the helper."""

    png: bytes
    description: dict[str, Any]
    note: str
    stamp: int
    pose: Floats
    """The robot's, on that map at that stamp."""


class Saved(NamedTuple):
    pose: Floats | None
    """Where the robot is on the new map now, if that is known."""
    verdict: str


class FirstMap:
    def __init__(
        self, site: Path, settings: ConsoleSettings, shared: Shared, robot: Robot, streams: dict[str, type[Message]]
    ) -> None:
        self.png = b""
        self.revision = 0
        """It counts the changes of what `describe` gives."""
        self.odom_to_map: Floats | None = None
        self._site = site
        self._settings = settings
        self._shared = shared
        self._robot = robot
        self._streams = streams
        self._has_laser = any(kind in LASERS for kind in streams.values())
        self._folder = settings.recordings / DRIVES
        self._start = se2.pose(*shared.start or ())
        self._odometry = RecentPoses()
        self._trail: list[Floats] = []
        self._key_frames: list[Floats] = []
        self._preview: Preview | None = None
        self._previewer: Child | None = None
        self._recording: LiveRecording | None = None
        self._saving: _Saving | None = None
        self._failure = ""

    @property
    def is_saving(self) -> bool:
        return self._saving is not None

    def add(self, stream: str, message: Message) -> None:
        """Take a sensor's message."""
        if not self._recording:
            from wayfix.io.recordings.live import LiveRecording  # Only a robot with no map needs what this imports.

            if not self._saving:
                self._start_preview()
            self._recording = LiveRecording(self._folder / f"{time_name()}.mcap", self._robot, self._settings.keep_free)
        self._recording.add(stream, message)
        if self._previewer and isinstance(message, PREVIEWED):
            self._previewer.send((stream, message))

    def add_odometry(self, odometry: Odometry) -> None:
        """Take the best odometry that the robot has, which carries it on from the last preview."""
        self._odometry.add(odometry.stamp, odometry.pose)
        if self.odom_to_map is None:
            self.odom_to_map = se2.compose(self._start, se2.inverse(odometry.pose))
        if self._has_laser:
            return
        pose = se2.compose(self.odom_to_map, odometry.pose)
        if not self._trail or np.hypot(*(pose - self._trail[-1])[:2]) > TRAIL_SPACING:
            self._trail.append(pose)
        if not self._key_frames or view_change(self._key_frames[-1], pose) > KEY_FRAME_SPACING:
            self._key_frames.append(pose)
            self.revision += 1

    def pose(self) -> Floats | None:
        """Return where the robot is on the map so far."""
        odometry = self._odometry.latest()
        return None if odometry is None or self.odom_to_map is None else se2.compose(self.odom_to_map, odometry)

    def describe(self) -> dict[str, Any]:
        if self._preview:
            return self._preview.description
        return {"grid": None, "trail": as_rows(self._trail), "key_frames": as_rows(self._key_frames)}

    def note(self) -> str:
        """Return how it is going, in a sentence or two."""
        if self._saving:
            return f"Making the map. {self._saving.last_line()}"
        trouble = self._recording.trouble if self._recording else ""
        progress = self._preview.note if self._preview else "Drive through the whole site, and then save the map."
        return trouble or self._failure or progress

    def save(self) -> None:
        """Begin to make the site. The recording goes on in a new file, in case that fails."""
        if self._saving:
            raise RefusedError(409, "The map is being saved already.")
        self._stop_recording()
        drives = self._drives()
        if not drives:
            raise RefusedError(409, "Nothing has been recorded yet. Check the sensors and the disk.")
        self._failure = ""
        self._saving = _Saving([*map(str, drives), *self._options()], RecentPoses(self._odometry.poses))

    def tick(self) -> Saved | None:
        """Do what is due. Once the site exists, be it from `save` or from the user's own command, return that."""
        if self._recording:
            self._recording.flush()
        self._take_preview()
        saving = self._saving
        if saving and saving.is_running():
            return None
        self._saving = None
        if not is_unmapped(self._site) and not any(self._site.glob(".draft-*")):
            self._stop_recording()
            self._put_drives_away()
            return Saved(self._pose_on_site(saving), saving.last_line()) if saving else Saved(None, "it has appeared")
        if saving:
            self._failure = f"The map was not saved: {saving.last_line().removeprefix('error: ')}"
            log.warning(self._failure)
            self._stop_recording()  # so that the preview starts again, from whole files
        return None

    def close(self) -> None:
        self._stop_recording()
        if self._saving:
            self._saving.stop()

    def _drives(self) -> list[Path]:
        """Return the recordings that hold anything. One that was cut off in its first moment may not."""
        return [path for path in sorted(self._folder.glob("*.mcap")) if _has_messages(path)]

    def _options(self) -> list[str]:
        options = ["--out", str(self._site), f"--start={','.join(map(str, self._start.tolist()))}"]
        if isinstance(self._shared.robot, Path):
            options += ["--robot", str(self._shared.robot)]
        if DATAFLOW.exists():
            options += ["--dataflow", str(DATAFLOW)]
        return options

    def _start_preview(self) -> None:
        if not self._has_laser:
            return
        streams = {name: kind for name, kind in self._streams.items() if kind in PREVIEWED}
        dataflow = DATAFLOW if DATAFLOW.exists() else None
        self._previewer = Child("wayfix.console.preview")
        self._previewer.send(PreviewOrder(self._drives(), streams, self._robot, dataflow, self._start))

    def _take_preview(self) -> None:
        previewer = self._previewer
        if not previewer:
            return
        has_ended = not previewer.is_alive() or previewer.backlog > MAX_BACKLOG
        why = "it cannot keep up"
        for item in previewer.receive():
            if isinstance(item, Preview):
                self._show(item)
            else:
                why = item
                has_ended = True
        if has_ended:
            self._failure = f"The map is no longer shown: {why.rstrip('.')}. The drive is still being recorded."
            log.warning(self._failure)
            previewer.close()
            self._previewer = None

    def _show(self, preview: Preview) -> None:
        self._preview = preview
        self.png = preview.png
        self.revision += 1
        odometry = self._odometry.near(preview.stamp)
        if odometry is not None:
            self.odom_to_map = se2.compose(preview.pose, se2.inverse(odometry))

    def _stop_recording(self) -> None:
        if self._recording:
            self._recording.close()
        if self._previewer:
            self._previewer.close()
        self._recording = None
        self._previewer = None

    def _put_drives_away(self) -> None:
        """Move them among the other recordings, so that they are in no later first map."""
        with suppress(OSError):
            for path in sorted(self._folder.glob("*.mcap")):
                path.rename(self._settings.recordings / f"{DRIVES}-{path.name}")
            self._folder.rmdir()

    def _pose_on_site(self, saving: "_Saving") -> Floats | None:
        """Return the last pose of the site's trajectory, carried on by odometry. That may be of an earlier drive."""
        try:
            last = read_tum(self._site / TRAJECTORY)[-1]
        except InputError:
            return None
        then = saving.odometry.near(round(last[0] * SECOND))
        now = self._odometry.latest()
        return None if then is None or now is None else se2.compose(last[1:], se2.between(then, now))


class _Saving:
    """A run of `wayfix map site`."""

    def __init__(self, arguments: list[str], odometry: RecentPoses) -> None:
        self.odometry = odometry
        """Of the drive's last seconds."""
        self._output = tempfile.NamedTemporaryFile()  # noqa: SIM115 (it lasts as long as this object)
        command = ["-m", "wayfix", "map", "site", *arguments]
        self._process = start_python(command, stdout=self._output, stderr=subprocess.STDOUT)

    def is_running(self) -> bool:
        return self._process.poll() is None

    def last_line(self) -> str:
        return Path(self._output.name).read_text(errors="replace").strip().rpartition("\n")[2]

    def stop(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOPPING)


def _has_messages(path: Path) -> bool:
    from wayfix.io.recordings.bag_files import BagFile  # Only a robot with no map needs what this imports.

    try:
        return next(BagFile(path).read(), None) is not None
    except InputError:
        return False
