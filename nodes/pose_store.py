"""Saves the last good pose, offers it at the next start, and passes on the poses that are given. Not in replays."""

import logging
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import wayfix
from wayfix import Estimate, Floor, InputError, Reset
from wayfix.library import (
    BELIEVED,
    REQUEST,
    SAVED,
    NewMap,
    PoseFile,
    read_pose_file,
    se2,
    site_fingerprints,
    write_pose_file,
)

log = logging.getLogger("wayfix.pose_store")

SAVE_PERIOD = 1.0  # s
MIN_RELIABILITY = 0.8  # of a pose that is saved: an expected error of 0.25 m
MIN_CHANGE = 0.01  # m or rad since the last save


class Settings(wayfix.Settings):
    folder: Path = Path("state")
    """Where pose.json is kept."""


class Operator(wayfix.Operator):
    inputs = {"pose": Estimate, "map": NewMap, "request": Reset, "console": Reset, "floor": Floor}
    optional = ("map", "request", "console", "floor")
    outputs = {"reset": Reset}
    on_robot_only = True
    can_wait = True
    settings: Settings

    def open(self) -> None:
        self.maps = site_fingerprints(self.site)  # by floor
        self.good: Estimate | None = None
        self.saved: Estimate | None = None
        self.saved_at = 0.0
        self.may_offer = not (self.shared.start or self.restarts)
        with suppress(OSError):  # The disk may be read-only.
            (self.settings.folder / REQUEST).unlink()
        if any(self.maps.values()) or not self.is_wired("map"):
            self.offer()

    def on_map(self, new: NewMap) -> None:
        if self.maps != {"": new.fingerprint}:
            self.maps = {"": new.fingerprint}
            self.good = None
            self.saved = None
            self.offer()

    def on_pose(self, estimate: Estimate) -> None:
        is_good = estimate.status in BELIEVED and estimate.reliability > MIN_RELIABILITY
        if is_good and estimate.source != "odometry":
            self.good = estimate

    def on_request(self, reset: Reset) -> None:
        if reset.floor and reset.floor not in self.maps:
            log.warning(f"The site has no floor {reset.floor!r:.60}, so that request is ignored.")
            return
        self.may_offer = False
        self.send("reset", reset)

    def on_console(self, reset: Reset) -> None:
        if reset.site_changed:
            self.maps = site_fingerprints(self.site)
        self.on_request(reset)

    def on_floor(self, floor: Floor) -> None:
        if floor.name:
            self.tell(PoseFile(floor=floor.name.strip(), keeps_pose=True), "the input `floor`")

    def tick(self) -> None:
        path = self.settings.folder / REQUEST
        if path.exists():
            if request := self.read(path):
                self.tell(request, "wayfix pose")
            path.unlink(missing_ok=True)
        if time.monotonic() - self.saved_at > SAVE_PERIOD:
            self.save()

    def close(self) -> None:
        self.save()

    def offer(self) -> None:
        """Start from the saved pose: only at the start, and unless a pose or another floor has been given."""
        path = self.settings.folder / SAVED
        stored = self.read(path) if self.may_offer and path.exists() else None
        self.may_offer = False
        if not stored or self.shared.floor not in (None, stored.floor):
            return
        if stored.map == self.maps.get(stored.floor):
            log.info(f"Starting from the saved pose {stored.pose}, unless the first scans contradict it.")
            self.tell(stored, "the saved pose", is_start=True)
        else:
            log.warning(f"{path} is from another map, or its floor was not known, and is not used.")

    def save(self) -> None:
        good = self.good
        if not good or (self.saved and is_same(good, self.saved)):
            return
        self.saved = good
        self.saved_at = time.monotonic()
        content = PoseFile(pose=tuple(good.pose.round(4)), map=self.maps.get(good.floor, ""), floor=good.floor)
        try:
            write_pose_file(self.settings.folder / SAVED, content)
        except InputError as error:
            log.warning(str(error))

    def read(self, path: Path) -> PoseFile | None:
        try:
            return read_pose_file(path)
        except InputError as error:
            log.warning(f"{error} It is not used.")
            return None

    def tell(self, content: PoseFile, why: str, *, is_start: bool = False) -> None:
        pose = se2.pose(*content.pose or ())
        covariance = np.diag(content.sigma) ** 2
        search = content.pose is None
        self.on_request(
            Reset(time.time_ns(), pose, covariance, search, content.floor, content.keeps_pose, why, is_start)
        )


def is_same(one: Estimate, other: Estimate) -> bool:
    return one.floor == other.floor and np.allclose(one.pose, other.pose, atol=MIN_CHANGE, rtol=0)


if __name__ == "__main__":
    Operator.run()
