"""A drive's sightings, ranges and fixes, and where its sensors were."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import BeaconReading, GnssFix, Message, Sightings
from wayfix.core.robot import Mount
from wayfix.mapping.drive import Drive
from wayfix.sensors.landmarks.readings import impossibility


class Readings:
    def __init__(self, drive: Drive) -> None:
        self.name = drive.name
        self.receiver, self.antenna = (drive.robot.mounts.get(name, Mount()) for name in ("beacons", "gnss"))
        self.sightings: list[Sightings] = []
        self.ranges: list[BeaconReading] = []
        self.fixes: list[GnssFix] = []
        for message in drive.messages() if drive.kinds() & {Sightings, BeaconReading, GnssFix} else ():
            if isinstance(message, Sightings) and not impossibility(message):
                self.sightings.append(message)
            elif isinstance(message, BeaconReading) and not (math.isnan(message.range) or impossibility(message)):
                self.ranges.append(message)
            elif isinstance(message, GnssFix) and abs(message.latitude) <= 90 and abs(message.longitude) <= 180:
                self.fixes.append(message)

    def heard(self, stamps: Ints, poses: Floats) -> dict[str, Floats]:
        """For each beacon, rows of the receiver's x and y on this way, and the range."""
        ranges = [reading for reading in self.ranges if stamps[0] <= reading.stamp <= stamps[-1]]
        rows = defaultdict[str, list[tuple[float, ...]]](list)
        for reading, place in zip(ranges, places_of(self.receiver, ranges, stamps, poses), strict=True):
            rows[reading.beacon].append((*place, reading.range))
        return {name: np.array(found) for name, found in rows.items()}

    def fixed(self, stamps: Ints, poses: Floats) -> tuple[list[GnssFix], Floats]:
        """The fixes along this way, and the antenna's places."""
        fixes = [fix for fix in self.fixes if stamps[0] <= fix.stamp <= stamps[-1]]
        return fixes, places_of(self.antenna, fixes, stamps, poses)


def poses_at(wanted: Sequence[int] | Ints, stamps: Ints, poses: Floats) -> Floats:
    """Interpolated, from stamps in ascending order."""
    columns, times = (*poses[:, :2].T, np.unwrap(poses[:, 2])), np.array(wanted, np.int64) - stamps[0]
    return np.column_stack([np.interp(times, stamps - stamps[0], column) for column in columns])


def places_of(mount: Mount, messages: Sequence[Message], stamps: Ints, poses: Floats) -> Floats:
    x, y, yaw = poses_at([message.stamp for message in messages], stamps, poses).T
    arms = complex(mount.x, mount.y) * np.exp(1j * yaw)
    return np.column_stack([x + arms.real, y + arms.imag])
