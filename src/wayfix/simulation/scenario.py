"""Scenario files: a floor plan, a route, people and sensors."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, field_validator

from wayfix.core.errors import InputError, choose_from
from wayfix.core.files.documents import read_document
from wayfix.core.installation import BUNDLE
from wayfix.core.robot import Mount
from wayfix.core.settings import Settings, Version1
from wayfix.simulation.floor import Floor, outline
from wayfix.simulation.random_site import RANDOM, draw_scenario
from wayfix.site.geo import Geo

MAX_PEOPLE = 200
Metres = Annotated[float, Field(ge=-500, le=500)]
Point = tuple[Metres, Metres]
Box = tuple[Metres, Metres, Metres, Metres]  # x0, y0, x1, y1


class Route(Settings):
    points: list[Point] = Field(min_length=2)
    """The robot starts on the first, facing the second."""
    speed: float = Field(0.5, ge=0.05, le=5)
    turn_rate: float = Field(0.8, ge=0.1, le=5)
    laps: int = Field(1, ge=1, le=1000)
    """After each lap but the last, the robot drives straight back to the first point."""

    @field_validator("points")
    @classmethod
    def _apart(cls, points: list[Point]) -> list[Point]:
        if any(math.dist(a, b) < 0.1 for a, b in pairwise(points)):
            raise ValueError("successive points must be 0.1 m apart")
        return points


class People(Settings):
    count: int = Field(0, ge=0, le=MAX_PEOPLE)
    speed: float = Field(1.0, gt=0, le=5)
    within: Box | None = None
    """Where they stay. Without it they follow the robot everywhere."""


class Wheels(Settings):
    rate: float = Field(20, ge=1, le=100)
    scale_error: float = Field(0.02, ge=-0.5, le=0.5)
    heading_bias: float = Field(0.01, ge=-1, le=1)
    """Radians for each metre."""
    noise: float = Field(0.01, ge=0, le=1)
    """Standard deviation after a metre or a radian."""
    slips_per_minute: float = Field(2, ge=0, le=60)
    step_noise: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0)
    """Standard deviation of each message's step, in metres and radians."""


class Lidar(Settings):
    mount: Mount = Mount()
    rate: float = Field(10, ge=1, le=100)
    range: float = Field(4.0, gt=0)
    field_of_view: float = Field(math.radians(240), gt=0, le=6.284)
    step: float = Field(math.radians(0.36), ge=0.0005, le=1)
    noise: float = Field(0.015, ge=0)


class Camera(Settings):
    mount: Mount = Mount(z=0.76)
    rate: float = Field(15, ge=1, le=100)
    width: int = Field(672, ge=64, le=4096)
    height: int = Field(376, ge=64, le=4096)
    field_of_view: float = Field(1.53, ge=0.2, le=2.6)
    baseline: float = Field(0.12, ge=0.01, le=2)
    noise: float = Field(2.0, ge=0, le=100)
    """Standard deviation in grey levels."""
    exposure: float = Field(0.012, ge=0, le=0.2)
    """Seconds, over which a turn blurs the picture."""
    flicker: float = Field(0.2, ge=0, le=0.9)
    """How far the gain wanders, as a share."""
    calibration_error: float = Field(0.004, ge=0, le=0.1)
    """Standard deviation of focal length and baseline, as a share; the eyes squint by a tenth of it in radians."""
    mount_error: float = Field(0.007, ge=0, le=0.03)
    """Standard deviation in metres and in radians."""

    @field_validator("mount")
    @classmethod
    def _about_level(cls, mount: Mount) -> Mount:
        if max(abs(mount.roll), abs(mount.pitch)) > 0.3 or not 0.05 < mount.z < 2.5:
            raise ValueError("a simulated camera is within 0.3 rad of level, between floor and ceiling")
        return mount


class Beacons(Settings):
    places: list[Point] = Field(min_length=1)
    kind: Literal["presence", "range", "rssi"] = "presence"
    radius: float = Field(2.0, gt=0)
    """Within which a beacon is heard."""
    rate: float = Field(10, ge=1, le=100)
    noise: float = Field(0.1, ge=0, le=10)
    """In metres or in dB."""


class Landmarks(Settings):
    count: int = Field(20, ge=1, le=10_000)
    """They are strewn by the seed."""
    rate: float = Field(10, ge=1, le=100)
    range: float = Field(6.0, gt=0)
    field_of_view: float = Field(1.5708, gt=0, le=6.284)
    range_noise: float = Field(0.008, ge=0, le=1)
    bearing_noise: float = Field(0.01745, ge=0, le=1)


class Multipath(Settings):
    zone: Box
    offset: Point


class Gnss(Settings):
    origin: Geo
    mount: Mount = Mount()
    rate: float = Field(5, ge=1, le=100)
    hdop: float = Field(0.9, gt=0)
    noise: float = Field(1.0, ge=0, le=100)
    """Standard deviation along each axis, in metres."""
    memory: float = Field(10.0, gt=0)
    """Seconds over which the error changes."""
    multipath: list[Multipath] = Field(default_factory=list)


class Overhead(Settings):
    cameras: dict[Annotated[str, Field(pattern=r"^[a-z]\w*$")], Mount] = Field(min_length=1, max_length=32)
    """Each one's place on the map. A positive pitch looks down."""
    mark: Mount = Mount(z=0.5)
    diameter: float = Field(0.25, gt=0, le=0.5)
    rate: float = Field(5, ge=1, le=100)
    width: int = Field(480, ge=64, le=4096)
    height: int = Field(360, ge=64, le=4096)
    field_of_view: float = Field(1.27, ge=0.2, le=2.6)

    @field_validator("cameras")
    @classmethod
    def _look_down(cls, cameras: dict[str, Mount]) -> dict[str, Mount]:
        if any(place.z < 2 or not 0.3 < place.pitch < 1.6 for place in cameras.values()):
            raise ValueError("a camera hangs at 2 m or more, with a pitch of 0.3 to 1.6")
        return cameras


class Changes(Settings):
    """Since the site was mapped."""

    removed: list[Box] = Field(default_factory=list)
    added: list[Box] = Field(default_factory=list)


class Fault(Settings):
    """For a while a sensor says nothing, or reads as if the robot were elsewhere."""

    sensor: Literal["lidar", "beacons", "landmarks", "gnss", "overhead"]
    start: NonNegativeFloat
    duration: NonNegativeFloat
    offset: Point = (0.0, 0.0)
    silent: bool = False

    def is_on(self, sensor: str, seconds: float) -> bool:
        return sensor == self.sensor and 0 <= seconds - self.start < self.duration


class Scenario(Settings):
    version: Version1 = 1
    kind: bool = False
    """With true mounts and clocks, prompt messages, and noise that is Gaussian and new in each reading."""
    faults: list[Fault] = Field(default_factory=list)
    walls: list[Annotated[list[Point], Field(min_length=2)]] = Field(min_length=1)
    boxes: list[Box] = Field(default_factory=list)
    changes: Changes = Changes()
    open_air: list[Box] = Field(default_factory=list)
    """Where there is no ceiling."""
    survey: list[Literal["places", "cloud"]] = Field(default_factory=list)
    """The layers that are built from an earlier lap with the `rgbd` camera."""
    resolution: float = Field(0.05, ge=0.02, le=0.5)
    """Of the map that is drawn from the walls."""
    blank_walls: float = Field(0.3, ge=0, le=1)
    route: Route
    people: People = People()
    wheels: Wheels = Wheels()
    lidar: Lidar | None = None
    stereo: Camera | None = None
    rgbd: Camera | None = None
    beacons: Beacons | None = None
    landmarks: Landmarks | None = None
    gnss: Gnss | None = None
    overhead: Overhead | None = None

    def floor(self) -> Floor:
        """As it is now. What has not changed comes first, and so keeps its looks."""
        return Floor(self.walls + [outline(*box) for box in self.boxes + self.changes.added])

    def as_mapped(self) -> "Scenario":
        """One lap, with nobody about."""
        route = self.route.model_copy(update={"laps": 1})
        changes = Changes(added=self.changes.removed)
        return self.model_copy(update={"route": route, "changes": changes, "people": People(), "faults": []})

    def waypoints(self) -> list[Point]:
        points = self.route.points * self.route.laps
        return [points[0], *(b for a, b in pairwise(points) if a != b)]


def find_scenario(name: str) -> Path:
    bundled = {path.parent.name: path for path in (BUNDLE / "maps").glob("*/scenario.yaml")}
    for path in (Path(name), Path(name) / "scenario.yaml", bundled.get(name)):
        if path and path.is_file():
            return path.absolute()
    remedy = f"{choose_from(name, [*bundled, RANDOM])} Or name a scenario's YAML file."
    raise InputError(name, "no such scenario", remedy)


def load_scenario(name: str, people: int | None = None, seed: int = 0, *, kind: bool = False) -> Scenario:
    if people is not None and not 0 <= people <= MAX_PEOPLE:
        raise InputError(f"--people {people}", "it is out of range", f"Give 0 to {MAX_PEOPLE}.")
    scenario = Scenario.model_validate(draw_scenario(abs(seed))) if name == RANDOM else _read(find_scenario(name))
    crowd = scenario.people if people is None else scenario.people.model_copy(update={"count": people})
    return scenario.model_copy(update={"people": crowd, "kind": kind or scenario.kind})


def _read(path: Path) -> Scenario:
    document = read_document(path)
    scenario = document.parse(Scenario)
    if scenario.survey and not scenario.rgbd:
        raise InputError(document.path, "a survey needs a camera", "Add `rgbd`.", document.place(["survey"]))
    floor = scenario.floor()
    for a, b in set(pairwise(scenario.waypoints())):
        if not floor.is_clear(a, b, margin=0.2):
            cause = f"from {a} to {b} the robot would hit a wall"
            place = document.place(["route", "points"])
            raise InputError(document.path, cause, "Keep the route 0.2 m clear of walls and boxes.", place)
    return scenario
