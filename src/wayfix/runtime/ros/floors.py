"""Floors under ROS: the topics that give and take the floor, and the floor's map for Nav2."""

from collections.abc import Callable

from wayfix.io.ros import types
from wayfix.io.ros.writing import occupancy_grid
from wayfix.runtime.ros.topics import Topic, Transport
from wayfix.site.grid import FREE, Grid
from wayfix.site.layers import Site
from wayfix.site.marks import AreaKind


class FloorTopics:
    def __init__(
        self, ros: Transport, resolve: Callable[[str], str], requests: Topic, site: Site, map_topic: str | None
    ) -> None:
        """With a `map_topic`, it stands in for Nav2's map server."""
        self._site = site
        self._requests = requests
        self._floors = ros.advertise(resolve("floor"), types.STRING, latched=True) if site.floors else None
        self._maps = ros.advertise(resolve(map_topic), types.GRID, latched=True) if map_topic else None
        self._floor: str | None = None
        self._floor_of_map: str | None = None

    def take_requests(self) -> list[str]:
        """Return the floors that have been told since the last call."""
        return [message.data.strip() for message in self._requests.take()] if self._site.floors else []

    def publish(self, floor: str, stamp: int, frame: str) -> None:
        """Publish the floor and its map, if they are new. While the floor is not known, the last map stands."""
        if self._floors and floor != self._floor:
            self._floor = floor
            self._floors.publish({"data": floor})
        is_known = bool(floor) or not self._site.floors
        if self._maps and is_known and floor != self._floor_of_map:
            self._floor_of_map = floor
            site = Site(self._site.root, floor)
            if "grid" in site.files:
                self._maps.publish(occupancy_grid(_for_planning(site), stamp, frame))


def _for_planning(site: Site) -> Grid:
    """Return the grid with its erased areas free. What stands in an ignored one is still in a planner's way."""
    drawn = site.drawn_grid
    grid = Grid(drawn.cells.copy(), drawn.resolution, drawn.origin)
    site.marks.paint(grid, FREE, AreaKind.ERASED)
    return grid
