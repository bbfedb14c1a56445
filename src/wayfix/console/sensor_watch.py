"""Each sensor's rate and health, from the messages that come and from what its driver says."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

OK = "ok"
SILENT = "silent"
STARTING = "starting"

RATE_WINDOW = 2.0  # s over which messages are counted
MAX_SILENCE = 3.0  # s, which is three messages of the slowest usual sensor, a satellite receiver
STARTING_TIME = 15.0  # s that a device may take over its first message, as its driver allows


@dataclass
class _Sensor:
    driver: str
    is_sporadic: bool
    """Whether it is silent wherever it has nothing to report, as a beacons' receiver is."""
    heard_at: float | None = None
    count: int = 0
    rate: float = 0.0
    state: str = STARTING
    why: str = ""


class SensorWatch:
    def __init__(self, drivers: Mapping[str, str], sporadic: Collection[str]) -> None:
        """`drivers` has the id of the node that each sensor's messages come from."""
        self._sensors = {name: _Sensor(driver, name in sporadic) for name, driver in drivers.items()}
        self._complaints: dict[str, str] = {}  # of the drivers that have one
        self._started_at: float | None = None
        self._counting_since = 0.0

    def add_message(self, name: str, now: float) -> None:
        sensor = self._sensors[name]
        sensor.heard_at = now
        sensor.count += 1

    def add_health(self, driver: str, state: str) -> None:
        self._complaints[driver] = "" if state in (OK, STARTING) else state

    def changes(self, now: float) -> list[tuple[str, str]]:
        """Return what has happened to the sensors since the last call, and why. A start that goes well is no news."""
        if self._started_at is None:
            self._started_at = now
            self._counting_since = now
        if now - self._counting_since >= RATE_WINDOW:
            for sensor in self._sensors.values():
                sensor.rate = sensor.count / (now - self._counting_since)
                sensor.count = 0
            self._counting_since = now

        changes = []
        for name, sensor in self._sensors.items():
            before = sensor.state
            sensor.state, sensor.why = self._state_of(sensor, now, is_starting=now < self._started_at + STARTING_TIME)
            if sensor.state != before and SILENT in (before, sensor.state):
                changes.append((f"{name} is {sensor.state}", sensor.why or "its messages have come back"))
        return changes

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"name": name, "rate": round(sensor.rate, 1), "state": sensor.state, "why": sensor.why}
            for name, sensor in self._sensors.items()
        ]

    def _state_of(self, sensor: _Sensor, now: float, *, is_starting: bool) -> tuple[str, str]:
        if sensor.heard_at is not None and now - sensor.heard_at < MAX_SILENCE:
            return OK, ""
        complaint = self._complaints.get(sensor.driver, "")
        if sensor.heard_at is None and is_starting:
            return STARTING, complaint
        if sensor.is_sporadic and not complaint:
            return OK, ""
        return SILENT, complaint or "no messages are coming"
