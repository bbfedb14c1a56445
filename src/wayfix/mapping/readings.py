"""A drive's landmark sightings, beacon ranges and satellite fixes, and where their sensors were."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import BeaconReading, GnssFix, Message, Sightings
from wayfix.core.robot import Mount
from wayfix.mapping.drive import Drive
from wayfix.mapping.motion import poses_at
from wayfix.mapping.trajectory import LeftOut
from wayfix.sensors.landmarks.readings import impossibility


class Readings:
    """Reads them all from a drive, less those that cannot be true."""

    def __init__(self, drive: Drive) -> None:
        self.name = drive.name
        self.receiver = drive.robot.mounts.get("beacons", Mount())
        self.antenna = drive.robot.mounts.get("gnss", Mount())
        self.sightings: list[Sightings] = []
        self.ranges: list[BeaconReading] = []
        self.fixes: list[GnssFix] = []
        if drive.kinds() & {Sightings, BeaconReading, GnssFix}:
            for message in drive.messages():
                self._add(message)

    def leave_out(self, stretches: Sequence[LeftOut]) -> None:
        """Drop the readings of some stretches of the drive, which have no poses."""
        for first, last, _ in stretches:
            self.ranges = [reading for reading in self.ranges if not first <= reading.stamp <= last]
            self.fixes = [fix for fix in self.fixes if not first <= fix.stamp <= last]

    def ranges_along(self, stamps: Ints, poses: Floats) -> dict[str, Floats]:
        """Return, for each beacon, rows of the receiver's x and y on this trajectory and the range from there."""
        ranges = [reading for reading in self.ranges if stamps[0] <= reading.stamp <= stamps[-1]]
        positions = sensor_positions(self.receiver, ranges, stamps, poses)
        rows = defaultdict[str, list[tuple[float, float, float]]](list)
        for reading, (x, y) in zip(ranges, positions, strict=True):
            rows[reading.beacon].append((x, y, reading.range))
        return {beacon: np.array(its_rows) for beacon, its_rows in rows.items()}

    def fixes_along(self, stamps: Ints, poses: Floats) -> tuple[list[GnssFix], Floats]:
        """Return the fixes during this trajectory, and the antenna's x and y at each."""
        fixes = [fix for fix in self.fixes if stamps[0] <= fix.stamp <= stamps[-1]]
        return fixes, sensor_positions(self.antenna, fixes, stamps, poses)

    def _add(self, message: Message) -> None:
        if isinstance(message, Sightings) and not impossibility(message):
            self.sightings.append(message)
        elif isinstance(message, BeaconReading) and not math.isnan(message.range) and not impossibility(message):
            self.ranges.append(message)
        elif isinstance(message, GnssFix) and abs(message.latitude) <= 90 and abs(message.longitude) <= 180:
            self.fixes.append(message)


def sensor_positions(mount: Mount, messages: Sequence[Message], stamps: Ints, poses: Floats) -> Floats:
    """Return a sensor's x and y on the map at each of its messages, for the base on this trajectory."""
    x, y, yaw = poses_at([message.stamp for message in messages], stamps, poses).T
    levers = complex(mount.x, mount.y) * np.exp(1j * yaw)
    return np.column_stack([x + levers.real, y + levers.imag])
