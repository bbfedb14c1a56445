"""The base class of the laser localizers. They share their ports, which is what lets one replace the other."""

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
from wayfix.core.reliability import BELIEVED
from wayfix.runtime.operators.searching_localizer import SearchingLocalizer
from wayfix.sensors.landmarks.readings import impossibility, reach
from wayfix.sensors.laser.dlm import Dlm
from wayfix.sensors.laser.lift import LiftWatch
from wayfix.sensors.laser.taught import Docks
from wayfix.sensors.laser.update_gate import Pacing
from wayfix.sensors.laser.warm_up import ROOM
from wayfix.site.layers import Site, UnmappedSite
from wayfix.site.marks import AreaKind

OWN_SEARCH_TIME = 2 * SECOND  # for which a lost laser ignores hints, as they may be its own old pose, carried on
CHANGES_PERIOD = 30 * SECOND  # between reports of changes, each of which goes over the whole map
MAX_CHANGED_CELLS = 20_000  # of each kind in a report, which keeps it under half a megabyte


class _PlaceholderSite(UnmappedSite):
    """Stands in until the first map is made, or arrives on the `map` input. It has a room to compile the kernels in."""

    def __init__(self) -> None:
        super().__init__(Path())
        self.grid = ROOM


class Method(Protocol):
    """What the operator needs of a laser localization algorithm, such as `Dlm` or `Mcl`."""

    pacing: Pacing

    def start_at(self, pose: Floats, covariance: Floats) -> None: ...

    def forget(self) -> None: ...

    def narrow(self, centre: Floats, radius: float) -> None: ...

    def sample(self) -> Floats: ...

    def warm_up(self) -> None: ...

    def step(self, odometry: Floats, beams: Beams) -> Estimate: ...


class LaserLocalizer(SearchingLocalizer):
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
    """Set this in `setup`."""
    _lost_since: int | None = None  # a stamp
    _changes_sent_at: int | None = None  # a stamp
    _map_fingerprint = ""  # of the last map that arrived
    _was_told_in_lift = False
    _docks: tuple[Site, Docks] | None = None  # and the site that they are of
    _loading: Future[None] | None = None  # of that map, while it lasts

    def open(self) -> None:
        """On the robot, compile or load every kernel before the first scan has to wait for it."""
        if not self.replaying:
            self.method.warm_up()

    def close(self) -> None:
        """At the end of a replay, send the final changes."""
        if self._last and self.replaying:
            self._send_changes(self._last.stamp)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.method.start_at(pose, covariance)

    def forget(self) -> None:
        self.method.forget()

    def find_changes(self, stamp: int) -> Changes | None:
        """Return where the building differs from the map, if the method keeps track of that."""
        return None

    def publish(self, estimate: Estimate) -> None:
        if estimate.status is Status.TRACKING:
            self._lost_since = None
        elif estimate.status is Status.LOST and self._lost_since is None:
            self._lost_since = estimate.stamp
        super().publish(estimate)

    def on_other(self, port: str, beams: Beams) -> None:
        """Localize with a scan from any laser."""
        if not self._has_map():
            return
        if self._knows_motion(beams):
            self.publish(self._anchored(self._localize(beams), beams))
        if self.is_wired("particles"):
            self.send("particles", Particles(beams.stamp, self.method.sample()))
        if self._changes_sent_at is None:
            self._changes_sent_at = beams.stamp
        elif abs(beams.stamp - self._changes_sent_at) >= CHANGES_PERIOD:
            self._send_changes(beams.stamp)

    def on_map(self, new: NewMap) -> None:
        """Change to another map."""
        if new.fingerprint == self._map_fingerprint or self._is_loading():
            return
        self._map_fingerprint = new.fingerprint
        self.site = Site(Path(new.path))
        self._set_up_on_new_map()

    def on_update(self, _: Message) -> None:
        """Use the next scans even if the robot has long stood still."""
        self.method.pacing.wake()

    def on_beacons(self, reading: BeaconReading) -> None:
        """Confine the method's searches to where a beacon of the site can be heard from."""
        if "beacons" not in self.site.files:
            return
        beacon = self.site.beacons.get(reading.beacon)
        if beacon and not impossibility(reading):
            self.method.narrow(np.array(beacon[:2]), reach(reading, beacon))

    def _site_on(self, floor: str | None) -> Site:
        if self.is_wired("map") and not self.shared.map:
            return _PlaceholderSite()
        site = super()._site_on(floor)
        return _PlaceholderSite() if isinstance(site, UnmappedSite) else site

    def _set_up_on_new_map(self) -> None:
        if self.replaying:
            self.setup()
        else:  # a large map takes longer to prepare than a node may be silent
            self._loading = self._loader.submit(self.setup)
        self._start_on_new_map()

    @cached_property
    def _loader(self) -> ThreadPoolExecutor:
        """It has one thread, so that the last map to come is the last to be set up."""
        return ThreadPoolExecutor(1)

    def _localize(self, beams: Beams) -> Estimate:
        odometry = self.odometry_at(beams.stamp)
        if not self._has_floors:
            return self.method.step(odometry, beams)
        may_have_ridden = self._lift.add(odometry, beams, self._is_in_marked_lift())
        if may_have_ridden and not self._was_told_in_lift and isinstance(self.method, Dlm):
            self.method.unconfirm()
            self.doubt_floor()
        if not self._lift.is_riding:
            self._was_told_in_lift = False
        in_view = self._lift.without_last_floor(beams)
        return self.locate(lambda method: method.step(odometry, in_view), in_lift=self._lift.is_riding)

    def _anchored(self, estimate: Estimate, beams: Beams) -> Estimate:
        """Return the estimate with its pose relative to a taught pose, if the robot is near one."""
        if not self.site.taught:
            return estimate
        if not self._docks or self._docks[0] is not self.site:
            self._docks = self.site, Docks(self.site.marks.poses, self.site.taught)
        # The wheels are best, as they do not stray while the robot stands among people.
        totals = *beams.alternatives, beams.pose if len(beams.pose) else self._track.at(beams.stamp)
        odometry = totals[0]
        return self._docks[1].anchored(estimate, odometry, beams)

    @cached_property
    def _lift(self) -> LiftWatch:
        return LiftWatch()

    def _is_in_marked_lift(self) -> bool | None:
        """Return whether the last pose lies in a lift. It is None if the floor has none marked, or there is no pose."""
        marks = self.site.marks
        if not (marks.of_kind(AreaKind.LIFT) and self._last and self._last.status in BELIEVED):
            return None
        return bool(marks.covers(self._last.pose[None, :2], AreaKind.LIFT)[0])

    def _follow_floor(self, port: str, message: Message) -> bool:
        """A floor that is told during a ride, or in a pause of the scans, is the one at which the ride ends."""
        if isinstance(message, Reset) and message.floor:
            self._was_told_in_lift = True
        return super()._follow_floor(port, message)

    def _wants(self, hint: Estimate) -> bool:
        if self._last and self._lost_since is not None and abs(self._last.stamp - self._lost_since) < OWN_SEARCH_TIME:
            return False
        return super()._wants(hint)

    def _has_map(self) -> bool:
        return not self._is_loading() and not isinstance(self.site, _PlaceholderSite)

    def _is_loading(self) -> bool:
        if self._loading and self._loading.done():
            self._loading.result()  # which raises whatever `setup` did
            self._loading = None
        return self._loading is not None

    def _knows_motion(self, beams: Beams) -> bool:
        """Return whether there is odometry for a scan. On the robot there is none while its source restarts."""
        has_laser_odometry = len(beams.pose) > 0
        return self.replaying or has_laser_odometry or not self._track.is_stale(beams.stamp)

    def _send_changes(self, stamp: int) -> None:
        self._changes_sent_at = stamp
        found = self.find_changes(stamp) if self.is_wired("changes") else None
        if found:
            new, gone, see_through = map(_thinned, (found.new, found.gone, found.see_through))
            self.send("changes", Changes(stamp, found.cell, new, gone, see_through))


def _thinned(cells: Floats) -> Floats:
    """Return at most MAX_CHANGED_CELLS of the cells, evenly spread."""
    return cells[:: len(cells) // MAX_CHANGED_CELLS + 1]
