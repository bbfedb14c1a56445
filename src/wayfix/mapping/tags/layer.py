"""A drive's tags, from its pictures to markers.csv."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.pose_graph import Edge
from wayfix.mapping.tags.loops import tag_closures
from wayfix.mapping.tags.sightings import Seen, find_tags
from wayfix.mapping.tags.survey import MIN_VIEWS, Visit, locate_visits, survey
from wayfix.site.markers import Marker, TagId, write_markers

MOVED_SIGMAS = 4  # of both surveys together, beyond which a tag has been moved
MOVED_TURN = 0.3  # rad, likewise


class DriveTags:
    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._families = drive.tag_families

    @cached_property
    def found(self) -> list[Seen]:
        """The sightings of each tag that was seen often enough to be no misreading."""
        found = find_tags(self._drive, self._families)
        counts = Counter(seen.view.tag for seen in found)
        return [seen for seen in found if counts[seen.view.tag] >= MIN_VIEWS]

    def visits(self, stamps: Ints, poses: Floats) -> list[Visit]:
        """Return each pass of a tag, with the place that a trajectory gives it."""
        return locate_visits(self.found, *_in_order(stamps, poses), self._families)

    def closures(self, trajectory: tuple[Ints, Floats], nodes: Ints, stamps: Ints, poses: Floats) -> list[Edge]:
        """Return the loop closures between the nodes of a graph, which lie on a trajectory of stamps and poses."""
        if not self.found:
            return []
        return tag_closures(self.visits(*trajectory), nodes, stamps, poses)

    def write(self, path: Path, stamps: Ints, poses: Floats, old: Mapping[TagId, Marker] | None = None) -> str:
        """Survey the tags along a trajectory, write them with any from before, and return what has been done."""
        markers, doubled = survey(self.visits(stamps, poses))
        in_pictures = Counter((seen.view.tag, seen.stamp, seen.camera.name) for seen in self.found)
        doubled = sorted({*doubled, *(tag for (tag, _, _), count in in_pictures.items() if count > 1)})
        table = dict(old or {})
        moved = [each.tag for each in markers if each.tag in table and _has_moved(table[each.tag], each)]
        added = [each.tag for each in markers if each.tag not in table and each.tag not in doubled]
        table |= {each.tag: each for each in markers if each.tag in (*moved, *added)}
        table = {tag: marker for tag, marker in table.items() if tag not in doubled}
        unplaced = sorted({seen.view.tag for seen in self.found} - table.keys() - {*doubled})

        notes = [
            _listed(moved, "Moved"),
            _listed(doubled, "Left out, as each hangs twice"),
            _listed(unplaced, "Left out, as seen too briefly or not upright"),
        ]
        if not table:
            raise InputError(path, "no tag could be placed", f"{' '.join(filter(None, notes))} Drive past them.")
        write_markers(path, table.values())
        sizes = ", ".join(f"{size:g}" for size in sorted({round(each.size, 3) for each in table.values()}))
        counted = f"{len(table)} tags of {sizes} m" + (f", {len(added)} of them new" if old else "")
        return " ".join(filter(None, [f"{counted}.", *notes])).removesuffix(".")


def _in_order(stamps: Ints, poses: Floats) -> tuple[Ints, Floats]:
    ordered, first_of_stamp = np.unique(stamps, return_index=True)
    return ordered, poses[first_of_stamp]


def _has_moved(old: Marker, new: Marker) -> bool:
    """Return whether a tag hangs elsewhere now. If not, its old place stands, which may have been measured by hand."""
    distance = math.dist(old[1:4], new[1:4])
    turn = abs(math.remainder(old.yaw - new.yaw, math.tau))
    return distance > MOVED_SIGMAS * math.hypot(old.sigma, new.sigma) or turn > MOVED_TURN


def _listed(tags: list[TagId], heading: str) -> str:
    return f"{heading}: {', '.join(map(str, tags))}." if tags else ""
