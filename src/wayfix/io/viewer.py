"""Drawing a running robot in Rerun."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.installation import missing_extra
from wayfix.core.messages import Beams, Estimate, Particles, People, PictureMatches, Status, VisualMotion
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.scan_fit import classify
from wayfix.site.grid import OCCUPIED, Grid

BEAM_COLOURS = np.array([(40, 200, 120), (240, 170, 30), (230, 60, 50)], np.uint8)  # mapped, short, piercing
FOUND_COLOUR = (40, 200, 120)
MISSED_COLOUR = (240, 170, 30)
STATUS_COLOURS = dict(zip(Status, [(140, 100, 200), (40, 200, 120), (240, 170, 30), (230, 60, 50)], strict=True))


def load_rerun() -> Any:
    try:
        import rerun
    except ImportError as error:
        raise missing_extra("the viewer", "view", error) from None
    return rerun


class Canvas:
    def __init__(self, grid: Grid | None, file: Path | None, address: str, port: int) -> None:
        self.rr = rr = load_rerun()
        self.stream = rr.RecordingStream("wayfix")
        self.walls = Walls(grid) if grid else None
        if file:
            self.stream.save(file)
        else:
            rr.serve_grpc(bind_ip=address, grpc_port=port, recording=self.stream, server_memory_limit="64MB")
        if grid:
            cells = np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5
            walls = rr.Points3D(_raised(grid.to_map(cells)), colors=(170, 170, 170), radii=grid.resolution / 2)
            self.stream.log("map/walls", walls, static=True)

    def pose(self, estimate: Estimate) -> None:
        x, y, yaw = estimate.pose
        arrow = {"origins": [[x, y, 0]], "vectors": [[0.5 * math.cos(yaw), 0.5 * math.sin(yaw), 0]], "radii": 0.04}
        self._log("map/robot", estimate.stamp, self.rr.Arrows3D(**arrow, colors=STATUS_COLOURS[estimate.status]))

    def reliability(self, name: str, estimate: Estimate) -> None:
        self._log(f"reliability/{name}", estimate.stamp, self.rr.Scalars(estimate.reliability))

    def particles(self, particles: Particles) -> None:
        points = self.rr.Points3D(_raised(particles.poses[:, :2]), colors=(90, 160, 255), radii=0.01)
        self._log("map/particles", particles.stamp, points)

    def beams(self, beams: Beams, pose: Floats) -> None:
        if self.walls:
            classes = classify(self.walls, self.walls.from_map(pose, np.eye(3))[0], beams.origin, beams.ends)
            points = self.rr.Points3D(
                _raised(se2.transform(pose, beams.ends), 0.05), colors=BEAM_COLOURS[classes], radii=0.03
            )
            self._log("map/beams", beams.stamp, points)

    def people(self, people: People, pose: Floats) -> None:
        centres = np.column_stack([se2.transform(pose, people.places), people.sizes[:, 1] / 2])
        self._log("map/people", people.stamp, self.rr.Boxes3D(centers=centres, sizes=people.sizes[:, [0, 0, 1]]))

    def features(self, motion: VisualMotion) -> None:
        self._log("camera/features", motion.stamp, self.rr.Points2D(motion.features, radii=2))

    def matches(self, matches: PictureMatches) -> None:
        picture = self.rr.EncodedImage(contents=matches.jpeg.tobytes(), media_type="image/jpeg")
        self._log("matches/picture", matches.stamp, picture)
        self._log("matches/found", matches.stamp, self.rr.Points2D(matches.found, colors=FOUND_COLOUR, radii=3))
        self._log("matches/missed", matches.stamp, self.rr.Points2D(matches.missed, colors=MISSED_COLOUR, radii=1.5))

    def close(self) -> None:
        self.stream.disconnect()

    def _log(self, path: str, stamp: int, drawing: Any) -> None:
        self.stream.set_time("time", timestamp=np.datetime64(stamp, "ns"))
        self.stream.log(path, drawing)


def _raised(points: Floats, height: float = 0.0) -> Floats:
    return np.column_stack([points, np.full(len(points), height)])
