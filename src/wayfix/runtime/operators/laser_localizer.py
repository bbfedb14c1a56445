"""The ports that the laser localizers share, which is what lets one replace the other."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Protocol

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import (
    SECOND,
    BeaconReading,
    Beams,
    Changes,
    Estimate,
    Message,
    NewMap,
    Odometry,
    Particles,
    Reset,
    Status,
)
from wayfix.runtime.operators.localizer import Localizer
from wayfix.sensors.landmarks.readings import impossibility, reach
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.sensors.laser.warm_up import ROOM
from wayfix.site.layers import Site

OWN_SEARCH = 2 * SECOND  # for which a lost laser is left to itself: the hint may be its own old pose, carried on
CHANGES_PERIOD = 30 * SECOND
MOST_CHANGES = 20_000  # cells of each kind in a message


class _NoSite(Site):
    """Until the first map comes: a room to compile the kernels in."""

    def __init__(self) -> None:
        self.path, self.files, self.grid = Path(), {}, ROOM


class Method(Protocol):
    pacing: Pacing

    def start_at(self, pose: Floats, covariance: Floats) -> None: ...

    def forget(self) -> None: ...

    def narrow(self, centre: Floats, radius: float) -> None: ...

    def sample(self) -> Floats: ...

    def warm_up(self) -> None: ...

    def step(self, odometry: Floats, beams: Beams) -> Estimate: ...


class LaserLocalizer(Localizer):
    """Takes beams on any number of ports, one for each laser."""

    inputs: ClassVar[dict[str, type[Message]]] = {
        "odometry": Odometry,
        "hint": Estimate,
        "reset": Reset,
        "map": NewMap,
        "update": Message,
        "beacons": BeaconReading,
        "*": Beams,
    }
    optional = ("map", "update", "beacons")
    outputs: ClassVar[dict[str, type[Message]]] = {"estimate": Estimate, "particles": Particles, "changes": Changes}
    layers = ("grid",)
    method: Method
    _lost_since: int | None = None
    _changes_told: int | None = None
    _map = ""  # the fingerprint of the last one that came
    _loading: Future[None] | None = None

    @cached_property
    def site(self) -> Site:
        return _NoSite() if self.is_wired("map") and not self.shared.map else super().site

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.method.start_at(pose, covariance)

    def forget(self) -> None:
        self.method.forget()

    def open(self) -> None:
        """On the robot, compile or load every kernel before the first scan has to wait for it."""
        if not self.replaying:
            self.method.warm_up()

    def close(self) -> None:
        if self._last and self.replaying:
            self._tell_changes(self._last.stamp)

    def find_changes(self, stamp: int) -> Changes | None:
        """Where the building differs from the map, if the method keeps track of that."""
        return None

    def publish(self, estimate: Estimate) -> None:
        if estimate.status is Status.TRACKING:
            self._lost_since = None
        elif estimate.status is Status.LOST and self._lost_since is None:
            self._lost_since = estimate.stamp
        super().publish(estimate)

    def _wants(self, hint: Estimate) -> bool:
        if self._last and self._lost_since is not None and abs(self._last.stamp - self._lost_since) < OWN_SEARCH:
            return False
        return super()._wants(hint)

    def on_map(self, new: NewMap) -> None:
        """`setup` runs again, in a thread, as a large map takes longer than a node may be silent."""
        if new.fingerprint != self._map and not self._is_loading():
            self._map, self.site = new.fingerprint, Site(Path(new.path))
            self._loading = ThreadPoolExecutor(1).submit(self.setup)
            self._start_again()

    def on_update(self, _: Message) -> None:
        """Use the next scans even if the robot has long stood still."""
        self.method.pacing.wake()

    def _is_loading(self) -> bool:
        if self._loading and self._loading.done():
            self._loading.result()  # which raises what `setup` did
            self._loading = None
        return self._loading is not None

    def on_beacons(self, reading: BeaconReading) -> None:
        beacon = self.site.beacons.get(reading.beacon) if "beacons" in self.site.files else None
        if beacon and not impossibility(reading):
            self.method.narrow(np.array(beacon[:2]), reach(reading, beacon))

    def on_other(self, port: str, beams: Beams) -> None:
        if self._is_loading() or isinstance(self.site, _NoSite):
            return
        if self.replaying or len(beams.pose) or not self._track.is_stale(beams.stamp):
            self.publish(self.method.step(self.odometry_at(beams.stamp), beams))
        if self.is_wired("particles"):
            self.send("particles", Particles(beams.stamp, self.method.sample()))
        if self._changes_told is None:
            self._changes_told = beams.stamp
        elif abs(beams.stamp - self._changes_told) >= CHANGES_PERIOD:
            self._tell_changes(beams.stamp)

    def _tell_changes(self, stamp: int) -> None:
        self._changes_told = stamp
        if self.is_wired("changes") and (found := self.find_changes(stamp)):
            thinned = (cells[:: len(cells) // MOST_CHANGES + 1] for cells in (found.new, found.gone, found.see_through))
            self.send("changes", Changes(stamp, found.cell, *thinned))
