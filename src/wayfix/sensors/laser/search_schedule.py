"""When `dlm` searches for a better pose: about the tracked one, and on the whole map a slice at a time."""

import math

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.search import Candidate, Search

SEARCH_INTERVAL = 0.5  # m plus rad of new view between searches
SECONDS_PER_METRE = 10  # Standing for so long counts as a metre of new view, since people move out of the way.


class SearchSchedule:
    """Lets a search run only when the robot has seen enough that is new since the last one of its kind."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._running: _GlobalSearch | None = None

        # In metres plus radians.
        self._view_since_local = math.inf
        self._view_since_global = math.inf

    @property
    def is_running(self) -> bool:
        """Whether a global search is under way."""
        return self._running is not None

    @property
    def is_fresh(self) -> bool:
        """Whether the view has hardly changed since a global search ended."""
        return self._view_since_global < SEARCH_INTERVAL

    def move(self, step: Floats, seconds: float) -> None:
        """Add a step to all that waits for the robot to move: the searches, and the beacons' discs."""
        view = se2.amount_of_motion(step) + seconds / SECONDS_PER_METRE
        self._view_since_local += view
        self._view_since_global += view
        if self._running:
            self._running.move(step)
        self._search.beacons.advance(math.hypot(step[0], step[1]), seconds)

    def search_near(self, pose: Floats, covariance: Floats, beams: Beams) -> list[Floats]:
        """Search about a pose if it is time to, and return the poses found."""
        if self._view_since_local <= SEARCH_INTERVAL:
            return []
        self._view_since_local = 0.0
        return self._search.near(pose, covariance, beams)

    def start_global(self, interval: float, beams: Beams) -> None:
        """Start a search of the whole map, if none is under way and there has been so much new view since the last."""
        if not self._running and self._view_since_global > interval:
            self._running = _GlobalSearch(self._search, beams)

    def advance_global(self) -> list[Candidate] | None:
        """Do a slice of the global search, if one is under way. Return its candidates when it ends."""
        candidates = self._running.advance() if self._running else None
        if candidates is not None:
            self._running = None
            self._view_since_global = 0.0
        return candidates


class _GlobalSearch:
    """A search of the whole map that is under way, while the robot drives on."""

    def __init__(self, search: Search, beams: Beams) -> None:
        self._slices = search.everywhere(beams)
        self._moved = se2.pose()  # since the search began

    def move(self, step: Floats) -> None:
        self._moved = se2.compose(self._moved, step)

    def advance(self) -> list[Candidate] | None:
        """Search one more slice. After the last, return the candidates, moved to where the robot is now."""
        candidates = next(self._slices)
        if candidates is None:
            return None
        return [Candidate(se2.compose(pose, self._moved), fit) for pose, fit in candidates]
