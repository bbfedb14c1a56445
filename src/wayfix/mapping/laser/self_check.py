"""Holding a drive against the robot file, so that a wrong one does not bend the map."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams, Odometry
from wayfix.core.robot import Mount, Robot, Wheels
from wayfix.estimation.odometry.extrinsics import Value, fit_extrinsics
from wayfix.estimation.odometry.first_guess import MIRRORED
from wayfix.estimation.odometry.stretches import Trail
from wayfix.estimation.odometry.watch import POSITION_TOLERANCE, SCALE_TOLERANCE, YAW_TOLERANCE, is_off
from wayfix.sensors.laser.alignment import SEED_SPACING

# A delay matters if the robot turns by more than this many radians in that time, which is as far as ICP reaches.
MAX_TURN_IN_DELAY = SEED_SPACING[2]
# It goes by the turns that are faster than this share of the drive.
FAST_TURN_QUANTILE = 0.95
# Seconds over which a rate of turn is taken, so that the jitter of the stamps averages out.
TURN_WINDOW = 0.5
DECIMALS = 3  # of a value that is found


class Finding(NamedTuple):
    """One way in which the drive contradicts the robot file."""

    text: str
    change: Robot
    """The entries of the robot file that put it right."""


class _Laser:
    """What one laser has measured of the motion."""

    def __init__(self) -> None:
        self.trail = Trail()
        self.headings: list[tuple[float, float]] = []
        """The time and the heading of each scan."""

    def turn_rates(self) -> Floats:
        """Return the rate of turn at each scan."""
        times, headings = np.array(self.headings).T
        times = np.maximum.accumulate(times)
        before, after = (np.interp(times + side * TURN_WINDOW / 2, times, np.unwrap(headings)) for side in (-1, 1))
        return np.asarray((after - before) / TURN_WINDOW)


class SelfCheck:
    """Follows one pass over a drive, which was made with `robot`."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self._wheels = Trail()
        self._lasers: dict[str, _Laser] = {}

    def add_wheels(self, odometry: Odometry) -> None:
        """Take the wheels' odometry as it was recorded."""
        self._wheels.add_wheels(odometry)

    def add_scan(self, beams: Beams) -> None:
        """Take a scan from laser odometry."""
        name = beams.sensor.lower()
        if not len(beams.ends) or name not in self.robot.mounts:
            return
        laser = self._lasers.setdefault(name, _Laser())
        laser.trail.add(beams.stamp, beams.pose, beams.drift, beams.epoch)
        laser.headings.append((beams.stamp / SECOND, beams.pose.item(2)))

    def findings(self, reversed_sweeps: list[str]) -> list[Finding]:
        """Return what contradicts the robot file by enough to harm a map.

        `reversed_sweeps` are the lasers for which laser odometry has found that out, but only after a few turns.
        """
        found = [
            Finding(f"{name} measures the last beam of a scan first", Robot(reversed_sweeps=[name]))
            for name in reversed_sweeps
            if name.lower() not in self.robot.reversed_sweeps
        ]
        if len(self._lasers) == 1:  # Laser odometry blends several lasers, so it cannot tell which of them is off.
            found += self._fit_findings(*self._lasers)
        return found

    def _fit_findings(self, name: str) -> Iterator[Finding]:
        mount = self.robot.mount(name)
        wheels = self.robot.wheels or Wheels()
        laser = self._lasers[name]
        values = fit_extrinsics(self._wheels.path(), wheels, [laser.trail.motion(mount.planar())])
        distance, turn, _, x, y, yaw, delay = values
        if yaw.unknown == MIRRORED:
            upturned = mount.model_copy(update={"roll": round(se2.wrap(mount.roll + math.pi), 2 * DECIMALS)})
            text = (
                f"the scans of {name} are mirrored, as from a laser that is upside down "
                "(if the wheels' left and right are swapped instead, the map is now a mirror image)"
            )
            yield Finding(text, Robot(mounts={name: upturned}))
        yield from _wheel_findings(wheels, distance, turn, name)
        yield from _mount_findings(mount, x, y, yaw, name)

        fast_turn = np.quantile(np.abs(laser.turn_rates()), FAST_TURN_QUANTILE)
        if delay.is_new() and abs(delay.found) * fast_turn > MAX_TURN_IN_DELAY:
            total = round(self.robot.delays.get(name, 0.0) + delay.found, DECIMALS)
            text = f"{name} is stamped {abs(total):.2f} s {'later' if total > 0 else 'earlier'} than the wheels"
            yield Finding(text, Robot(delays={name: total}))


def _wheel_findings(stated: Wheels, distance: Value, turn: Value, laser: str) -> Iterator[Finding]:
    scales = {"distance": distance, "turn": turn}
    wrong = {what: scale.found for what, scale in scales.items() if is_off(scale, SCALE_TOLERANCE * scale.stated)}
    if wrong:
        counts = " and ".join(f"{1 / scale:.2f} times the {what}" for what, scale in wrong.items())
        changes = {f"{what}_scale": round(scale, DECIMALS) for what, scale in wrong.items()}
        yield Finding(f"the wheels count {counts} that {laser} sees", Robot(wheels=stated.model_copy(update=changes)))


def _mount_findings(stated: Mount, x: Value, y: Value, yaw: Value, laser: str) -> Iterator[Finding]:
    changes = {}
    words = []
    if is_off(yaw, YAW_TOLERANCE):
        changes["yaw"] = round(se2.wrap(yaw.found), DECIMALS)
        words.append(f"turned by {math.degrees(abs(yaw.found - yaw.stated)):.0f} degrees")
    if is_off(x, POSITION_TOLERANCE) or is_off(y, POSITION_TOLERANCE):
        changes |= {"x": round(x.found, DECIMALS), "y": round(y.found, DECIMALS)}
        words.append(f"moved by {math.hypot(x.found - x.stated, y.found - y.stated):.2f} m")
    if changes:
        text = f"{laser} is {' and '.join(words)} from its mount"
        yield Finding(text, Robot(mounts={laser: stated.model_copy(update=changes)}))
