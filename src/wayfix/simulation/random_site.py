"""The scenario `random`: a site, a route, sensors and a schedule of faults, drawn from the seed."""

import cmath
import math
from typing import Any

import numpy as np

from wayfix.simulation.floor import XY, Floor, outline

RANDOM = "random"
DURATION = 110.0  # s of driving, about
CLEARANCE = 0.7  # m between the route and the walls
# How far off a sensor is while it has jumped, in metres.
JUMPS = {"lidar": (1.0, 2.0), "gnss": (10.0, 25.0), "beacons": (2.0, 5.0), "landmarks": (1.0, 4.0), "overhead": (1, 3)}


def draw_scenario(seed: int) -> dict[str, Any]:
    """As a scenario's file would have it."""
    rng = np.random.default_rng([seed, 7])
    size = (rng.uniform(20, 40), rng.uniform(14, 26))
    speed = rng.uniform(0.4, 1.0)
    site = _site(size, rng)
    floor = Floor(site["walls"] + [outline(*box) for box in site["boxes"]])
    route = {"points": _route(floor, site["boxes"], size, 0.85 * speed * DURATION, rng), "speed": speed}
    sensors = _sensors(size, rng)
    people = {"count": int(rng.choice([0, 4, 12]))}
    return site | sensors | {"route": route, "people": people, "faults": _faults(sensors, rng)}


def _site(size: XY, rng: np.random.Generator) -> dict[str, Any]:
    """A hall with partitions that stand out from its long walls, and things on its floor."""
    width, depth = size
    walls = [outline(0, 0, width, depth)]
    for x in rng.uniform(4, width - 4, rng.integers(1, 5)):
        side = rng.integers(2)
        reach = rng.uniform(0.2, 0.55)
        walls.append([(x, side * depth), (x, abs(side - reach) * depth)])
    corners = rng.uniform((0, 0), (width - 3, depth - 3), (rng.integers(4, 16), 2))
    return {"walls": walls, "boxes": np.hstack([corners, corners + rng.uniform(0.4, 3, corners.shape)]).tolist()}


def _route(floor: Floor, boxes: list[list[float]], size: XY, length: float, rng: np.random.Generator) -> list[XY]:
    points: list[XY] = []
    while length > 0:
        x, y = rng.uniform(1, np.subtract(size, 1)).tolist()
        last = points[-1] if points else (x, y)
        in_a_box = any(x0 < x < x1 and y0 < y < y1 for x0, y0, x1, y1 in boxes)
        if not in_a_box and floor.is_clear(last, (x, y), CLEARANCE) and not 0 < math.dist(last, (x, y)) < 2:
            points.append((x, y))
            length -= math.dist(last, (x, y))
    return points


def _sensors(size: XY, rng: np.random.Generator) -> dict[str, Any]:
    """For two to four localizers. Beacons and landmarks share one."""
    width, depth = size
    radio = {"kind": "range", "radius": 30, "rate": 2, "noise": rng.uniform(0.05, 0.2)}
    hanging = {"z": 6.0, "pitch": 0.9}
    places = [(0.2, 0.2), (width - 0.2, 0.2), (width - 0.2, depth - 0.2), (0.2, depth - 0.2)]
    points: dict[str, Any] = {
        "beacons": radio | {"places": places + rng.uniform((0, 0), size, (rng.integers(3), 2)).tolist()},
        "landmarks": {"count": round(width * depth / rng.uniform(4, 12)), "rate": 5, "range_noise": 0.05},
    }
    choices = [
        ("lidar", {"mount": {"x": 0.15, "z": 0.3}, "range": rng.uniform(5, 15), "step": math.radians(0.75)}),
        ("gnss", {"origin": {"latitude": 47, "longitude": 8, "heading": rng.uniform(-3, 3)}, "mount": {"x": -0.2}}),
        list(points.items())[rng.integers(2)],
        ("overhead", {"rate": 3, "diameter": 0.4, "cameras": {
            f"c{k}": hanging | {"x": x, "y": y, "yaw": math.atan2(depth / 2 - y, width / 2 - x)}
            for k, (x, y) in enumerate(np.array(places)[::2].tolist())
        }}),
    ]  # fmt: skip
    likelihoods = np.array([4, 3, 4, 1]) / 12
    return dict(choices[k] for k in rng.choice(4, rng.choice([2, 3, 3, 3, 4]), replace=False, p=likelihoods))


def _faults(sensors: dict[str, Any], rng: np.random.Generator) -> list[dict[str, Any]]:
    """One sensor at a time: a jump, and then a jump or a silence."""
    faults = []
    start = rng.uniform(10, 25)
    for kind in "jump", rng.choice(["jump", "silent"]):
        sensor = str(rng.choice(list(sensors)))
        duration = rng.uniform(10, 30)
        offset = cmath.rect(rng.uniform(*JUMPS[sensor]), rng.uniform(0, math.tau))
        fault = {"sensor": sensor, "start": start, "duration": duration}
        faults.append(fault | ({"offset": (offset.real, offset.imag)} if kind == "jump" else {"silent": True}))
        start += duration + rng.uniform(10, 20)
    return faults
