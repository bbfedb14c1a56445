"""Saves the last good pose, offers it at the next start, and passes on what `wayfix pose` asks. Not in replays."""

import logging
import time
from pathlib import Path

import numpy as np

import wayfix
from wayfix import Estimate, InputError, Reset, Status
from wayfix.library import REQUEST, SAVED, NewMap, PoseFile, fingerprint, read_pose_file, se2, write_pose_file

log = logging.getLogger("wayfix.pose_store")

SAVE_PERIOD = 1.0  # s


class Settings(wayfix.Settings):
    folder: Path = Path("state")
    """Where pose.json is kept."""


class Operator(wayfix.Operator):
    inputs = {"pose": Estimate, "map": NewMap, "request": Reset}
    optional = ("map", "request")
    outputs = {"reset": Reset}
    on_robot_only = True
    can_wait = True
    settings: Settings

    def open(self) -> None:
        grid = self.site.grid if self.shared.map and "grid" in self.site.files else None
        self.map = fingerprint(grid.cells.tobytes(), grid.origin.tobytes()) if grid else ""
        self.good: Estimate | None = None
        self.saved: Estimate | None = None
        self.saved_at, self.may_offer = 0.0, not (self.shared.start or self.restarts)
        (self.settings.folder / REQUEST).unlink(missing_ok=True)
        if grid or not self.is_wired("map"):
            self.offer()

    def on_map(self, new: NewMap) -> None:
        if new.fingerprint != self.map:
            self.map, self.good, self.saved = new.fingerprint, None, None
            self.offer()

    def offer(self) -> None:
        """Only at the start, and unless a pose has been given."""
        may_offer, self.may_offer, path = self.may_offer, False, self.settings.folder / SAVED
        if may_offer and path.exists() and (stored := self.read(path)):
            if stored.map == self.map:
                log.info(f"Starting from the saved pose {stored.pose}, unless the first scans contradict it.")
                self.tell(stored)
            else:
                log.warning(f"{path} is from another map, and is not used.")

    def on_pose(self, estimate: Estimate) -> None:
        if estimate.status in (Status.TRACKING, Status.DEGRADED) and estimate.reliability > 0.8:
            self.good = estimate if estimate.source != "odometry" else self.good

    def on_request(self, reset: Reset) -> None:
        self.may_offer = False
        self.send("reset", reset)

    def tick(self) -> None:
        if (path := self.settings.folder / REQUEST).exists():
            if request := self.read(path):
                self.tell(request)
            path.unlink(missing_ok=True)
        if time.monotonic() - self.saved_at > SAVE_PERIOD:
            self.close()

    def close(self) -> None:
        if self.good and not (self.saved and np.allclose(self.good.pose, self.saved.pose, atol=0.01, rtol=0)):
            self.saved, self.saved_at = self.good, time.monotonic()
            try:
                write_pose_file(
                    self.settings.folder / SAVED, PoseFile(pose=tuple(self.good.pose.round(4)), map=self.map)
                )
            except InputError as error:
                log.warning(str(error))

    def read(self, path: Path) -> PoseFile | None:
        try:
            return read_pose_file(path)
        except InputError as error:
            log.warning(f"{error} It is not used.")
            return None

    def tell(self, content: PoseFile) -> None:
        pose, covariance = se2.pose(*content.pose or ()), np.diag(content.sigma) ** 2
        self.on_request(Reset(time.time_ns(), pose, covariance, search=content.pose is None))


if __name__ == "__main__":
    Operator.run()
