"""What each request of the HTTP interface does. docs/console.md is its manual."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from wayfix.console.black_box import BlackBox
from wayfix.console.first_map import FirstMap
from wayfix.console.map_picture import describe_grid, grid_png
from wayfix.console.requests import Answer, BoxQuery, PoseBody, RefusedError, Request, TeachBody, parse
from wayfix.console.scene import Scene, as_rows
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Reset, Status
from wayfix.runtime.placement import Shared
from wayfix.sensors.laser.taught import MIN_POINTS, taught_points
from wayfix.site.grid import Grid
from wayfix.site.layers import Site
from wayfix.site.marks import Marks, read_marks, replace_marks
from wayfix.site.taught import read_taught, write_taught

CONFLICT = 409
NO_MAP_YET = "The robot has no map yet. Drive round, and save the map first."


class Robot(Protocol):
    """What the interface needs of the console's node."""

    shared: Shared
    scene: Scene
    black_box: BlackBox
    first_map: FirstMap | None

    def shown_site(self) -> Site: ...

    def shown_grid(self) -> Grid | None: ...

    def state(self) -> dict[str, Any]: ...

    def stamp_now(self) -> int: ...

    def request(self, reset: Reset) -> None: ...

    def marks_have_changed(self, why: str, *, changes_map: bool) -> None: ...


class Api:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._routes: dict[tuple[str, str], Callable[[Request], Answer]] = {
            ("GET", "/api/state"): lambda _: Answer.of(robot.state()),
            ("GET", "/api/events"): lambda _: Answer.of(robot.scene.events()),
            ("GET", "/api/map"): self._describe_map,
            ("GET", "/api/map.png"): self._draw_map,
            ("GET", "/api/picture.jpg"): self._show_picture,
            ("GET", "/api/marks"): lambda _: Answer.of(read_marks(robot.shown_site().marks_file).model_dump()),
            ("POST", "/api/marks"): self._change_marks,
            ("DELETE", "/api/marks"): self._change_marks,
            ("POST", "/api/pose"): self._set_pose,
            ("POST", "/api/teach"): self._teach,
            ("POST", "/api/save"): self._save_map,
            ("POST", "/api/incident"): self._save_incident,
        }

    def answer(self, request: Request) -> Answer:
        try:
            return self._route_of(request)(request)
        except RefusedError as error:
            return Answer.of({"error": str(error)}, error.status)
        except InputError as error:  # It is about a file of the robot's, and no fault of the request.
            return Answer.of({"error": str(error)}, CONFLICT)

    def _route_of(self, request: Request) -> Callable[[Request], Answer]:
        if route := self._routes.get((request.method, request.path)):
            return route
        paths = {path for _, path in self._routes}
        if request.path in paths:
            raise RefusedError(405, f"{request.path} does not take {request.method:.20}.")
        raise RefusedError(404, f"There is no such path. There are: {', '.join(sorted(paths))}.")

    def _set_pose(self, request: Request) -> Answer:
        body = parse(PoseBody, request.body)
        if self._robot.first_map:
            raise RefusedError(CONFLICT, NO_MAP_YET)
        try:
            pose, floor = self._place_of(body)
        except InputError as error:
            raise RefusedError(400, f"{error.cause[0].upper()}{error.cause[1:]}. {error.remedy}") from None
        covariance = np.diag(body.sigma or self._robot.shared.start_sigma) ** 2
        keeps_pose = pose is None and not body.search
        stamp = self._robot.stamp_now()
        given = se2.pose() if pose is None else pose
        self._robot.request(Reset(stamp, given, covariance, pose is None, floor, keeps_pose, why=request.client))
        return Answer.of({"ok": True})

    def _place_of(self, body: PoseBody) -> tuple[Floats | None, str]:
        """Return the pose that a request gives, if any, and its floor. Raises InputError if there is no such place."""
        site = self._robot.shown_site()
        floor = body.floor or ""
        if floor and floor != site.floor:
            site = Site(site.root, floor)
        if body.name:
            named, floor = Site(site.root).named_pose(body.name, "the request", floor or None)
            return se2.pose(*named), floor
        if body.x is None or body.y is None or body.yaw is None:
            return None, floor

        pose = se2.pose(body.x, body.y, se2.wrap(body.yaw))
        grid = site.drawn_grid if floor and "grid" in site.files else self._robot.shown_grid()
        is_floor_known = bool(floor or self._robot.scene.floor or not site.floors)
        if grid and is_floor_known and grid.state_at(pose) is None:
            raise InputError("the request", "this pose is outside the map", "Give one in the map's frame, in metres.")
        return pose, floor

    def _describe_map(self, _: Request) -> Answer:
        if self._robot.first_map:
            return Answer.of(self._robot.first_map.describe())
        grid = self._robot.shown_grid()
        return Answer.of({"grid": grid and describe_grid(grid), "trail": as_rows(self._robot.scene.trail)})

    def _draw_map(self, request: Request) -> Answer:
        box = parse(BoxQuery, request.query)
        if self._robot.first_map and self._robot.first_map.png:
            return Answer(200, "image/png", self._robot.first_map.png)
        grid = self._robot.shown_grid()
        if not grid:
            raise RefusedError(404, "The robot has no grid map.")
        cells = grid.cells[box.row :, box.column :][: box.rows, : box.columns]
        if not cells.size:
            raise RefusedError(400, "This part lies outside the map.")
        return Answer(200, "image/png", grid_png(cells))

    def _show_picture(self, _: Request) -> Answer:
        jpeg = self._robot.scene.picture()
        if not jpeg:
            raise RefusedError(404, "No camera has sent a picture.")
        return Answer(200, "image/jpeg", jpeg)

    def _change_marks(self, request: Request) -> Answer:
        """Add the marks of the body to those of the file, or delete them from it."""
        given = parse(Marks, request.body)
        if not (given.poses or given.areas):
            raise RefusedError(400, "The body has no `poses` and no `areas`.")
        site = self._site_to_mark()
        old = read_marks(site.marks_file)  # The user may have edited it.
        is_added = request.method == "POST"
        try:
            new = old.adding(given) if is_added else old.without(given)
        except ValueError as error:
            raise RefusedError(400 if is_added else 404, str(error)) from None
        replace_marks(site.marks_file, new)
        scans = read_taught(site.taught_file)
        kept = {name: scan for name, scan in scans.items() if name in new.poses and name not in given.poses}
        if len(kept) < len(scans):  # A scan says nothing of another pose of its name.
            write_taught(site.taught_file, kept)
        what = "an area" if given.areas else "a named pose"
        why = f"{request.client} has {'added' if is_added else 'deleted'} {what}"
        self._robot.marks_have_changed(why, changes_map=bool(given.areas) or len(kept) < len(scans))
        return Answer.of(new.model_dump())

    def _teach(self, request: Request) -> Answer:
        """Name the pose at which the robot stands, and keep what its lasers see there."""
        name = parse(TeachBody, request.body).name
        site = self._site_to_mark()
        pose = self._robot.scene.pose
        if not pose or pose.status is not Status.TRACKING:
            raise RefusedError(CONFLICT, "The robot can be taught a pose only while it is `tracking`.")
        points = taught_points(self._robot.scene.scans_at_rest())
        if len(points) < MIN_POINTS:
            raise RefusedError(CONFLICT, "The robot must stand still for two seconds, with things in its laser's view.")

        try:
            marks = read_marks(site.marks_file).adding(Marks(poses={name: pose.pose.round(4).tolist()}))
        except ValueError as error:
            raise RefusedError(400, str(error)) from None
        write_taught(site.taught_file, read_taught(site.taught_file) | {name: points})
        replace_marks(site.marks_file, marks)
        self._robot.marks_have_changed(f"{request.client} has taught a pose", changes_map=True)
        return Answer.of(marks.model_dump())

    def _site_to_mark(self) -> Site:
        if self._robot.first_map:
            raise RefusedError(CONFLICT, NO_MAP_YET)
        site = self._robot.shown_site()
        if not site.files:
            raise RefusedError(CONFLICT, "The map comes from outside, so there is no site to keep marks in.")
        return site

    def _save_map(self, _: Request) -> Answer:
        if not self._robot.first_map:
            raise RefusedError(CONFLICT, "The robot has a map already. `wayfix map update` adds a drive to it.")
        self._robot.first_map.save()
        return Answer.of({"ok": True}, 202)

    def _save_incident(self, request: Request) -> Answer:
        folder = self._robot.black_box.save_on_request(f"{request.client} has asked for it")
        return Answer.of({"folder": str(folder)}, 202)
