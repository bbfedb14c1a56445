"""What is wrong with a real robot, drawn from the seed and never told to the graph. A kind scenario has none of it."""

import heapq
import math
import zlib
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Message
from wayfix.core.robot import Mount

TAILS = 4  # degrees of freedom of Student's t
MOUNT_ERROR = 0.015, 0.01  # m and rad
CLOCK_ERROR = 0.02  # s against the wheels
LATENCY = 0.15  # s, at most, that a sensor's messages usually take
BURST_EVERY = 20.0  # s between the times that a link holds its messages back
BURST = 0.4  # s for which it does, at most


class Wander:
    """An error with unit scale and heavy tails, which changes over `memory` seconds."""

    def __init__(self, memory: float, size: int, rng: np.random.Generator) -> None:
        self.memory = memory
        self.rng = rng
        self._seconds = 0.0
        self._normals = rng.standard_normal((1 + TAILS, size))

    def at(self, seconds: float) -> Floats:
        kept = math.exp(-abs(seconds - self._seconds) / self.memory)
        self._seconds = seconds
        self._normals = kept * self._normals + math.sqrt(1 - kept**2) * self.rng.standard_normal(self._normals.shape)
        return np.asarray(self._normals[0] / np.sqrt(np.mean(self._normals[1:] ** 2, axis=0)))


class Flaws:
    """Those of one sensor."""

    def __init__(self, sensor: str, seed: int, *, kind: bool) -> None:
        self.kind = kind
        self.rng = np.random.default_rng([seed, zlib.crc32(sensor.encode())])
        prompt = 0.0 if kind or sensor == "wheels" else 1.0
        self.shift = self.rng.normal(0, np.array(MOUNT_ERROR)[[0, 0, 1]]) * (not kind)  # of its mount
        self.clock_error = prompt * self.rng.normal(0, CLOCK_ERROR)
        self._latency = prompt * self.rng.uniform(0, LATENCY)
        self._link = self.rng.spawn(1)[0]
        self._wanders = dict[str, Wander]()
        self._burst = (0.0, 0.0)
        self._arrived = 0.0

    def true_mount(self, stated: Mount) -> Mount:
        x, y, yaw = self.shift.tolist()
        return stated.model_copy(update={"x": stated.x + x, "y": stated.y + y, "yaw": stated.yaw + yaw})

    def noise(self, size: int, rng: np.random.Generator) -> Floats:
        """New in each reading, with unit scale."""
        return rng.standard_normal(size) if self.kind else rng.standard_t(TAILS, size)

    def wander(self, name: str, seconds: float, memory: float, size: int = 1) -> Floats:
        """An error that successive readings share, with unit scale. Each name has its own."""
        if self.kind:
            return np.zeros(size)
        if name not in self._wanders:
            self._wanders[name] = Wander(memory, size, self.rng)
        return self._wanders[name].at(seconds)

    def arrival(self, seconds: float) -> float:
        """When a message that is stamped now reaches the graph. A link keeps its messages in order."""
        if self.kind:
            return seconds
        while seconds > self._burst[1]:
            start = self._burst[1] + self._link.exponential(BURST_EVERY)
            self._burst = start, start + self._link.uniform(0, BURST)
        held = self._burst[1] if seconds > self._burst[0] else seconds
        self._arrived = max(self._arrived, held + self._latency)
        return self._arrived


def by_arrival(sent: Iterable[tuple[float, str, Message]]) -> Iterator[tuple[str, Message]]:
    """Takes (arrival, stream, message) in the order of their stamps."""
    on_the_way: list[tuple[float, int, str, Message]] = []
    for number, (arrival, stream, message) in zip(count(), sent):
        heapq.heappush(on_the_way, (arrival, number, stream, message))
        while on_the_way and on_the_way[0][0] <= message.stamp / SECOND:
            yield heapq.heappop(on_the_way)[2:]
    yield from (each[2:] for each in sorted(on_the_way))
