"""The base class of the localizers that can search a whole map, and so can also find out the floor."""

import logging
import math
from collections.abc import Callable
from typing import Any

from wayfix.core.causes import Cause
from wayfix.core.messages import Estimate, Reset, Status
from wayfix.core.reliability import LOST_ERROR
from wayfix.estimation.floors import FloorSearch
from wayfix.runtime.operators.localizer import Localizer
from wayfix.site.layers import Site

log = logging.getLogger(__name__)

MAX_UNCONFIRMED_DRIVE = 15.0  # m without `tracking`, after which the other floors are tried too


class SearchingLocalizer(Localizer):
    """Set `method` in `setup`, and pass each of its steps through `locate`.

    `setup` is called again for each floor that is tried. To take part in that, the method needs `floor_fit` and
    `is_misplaced`.
    """

    method: Any
    _floor_search: FloorSearch[Any] | None = None
    _floor_sites: dict[str, Site]  # of the search's candidates
    _tracked_at: tuple[float, float] | None = None  # the position by odometry, when the status was last `tracking`
    _last_position = (0.0, 0.0)  # by odometry, at the last estimate
    _untracked_since: int | None = None  # a stamp
    _is_tracked_by_others = False

    def locate(self, step: Callable[[Any], Estimate], *, in_lift: bool = False) -> Estimate:
        """Return what `step(method)` gives, with the method of the floor that the robot is on, or seems to be on.

        While the robot is `in_lift` no other floor is tried, as it may still be on its way.
        """
        if not self._finds_floor() or in_lift:
            return step(self.method)
        if not self.floor:
            return self._search_floors(step)
        estimate: Estimate = step(self.method)
        has_jumped = self._has_jumped(estimate)
        if (has_jumped or self._fits_badly(estimate)) and not self._is_tracked_by_others:
            self.doubt_floor(presumed="" if has_jumped else self.floor)
        return estimate

    def doubt_floor(self, presumed: str = "") -> None:
        """Take it that the robot may be on any floor. `presumed` stands among floors that look alike."""
        if self._finds_floor():
            self._set_floor("")
            floors = [floor for floor in self.site.floors if self._can_work_on(floor)]
            self._floor_sites = {self.site.floor: self.site}
            self._floor_search = FloorSearch(floors, self._load_floor, self.site.floor, self.method, presumed)

    def publish(self, estimate: Estimate) -> None:
        if estimate.status is Status.TRACKING:
            self._untracked_since = None
            self._is_tracked_by_others = False
        elif self._untracked_since is None:
            self._untracked_since = estimate.stamp
        if self._has_floors and self._track:
            self._last_position = tuple(self._track.latest[:2].tolist())
        super().publish(estimate)

    def on_reset(self, reset: Reset) -> None:
        super().on_reset(reset)
        self._tracked_at = None
        if not reset.floor and (reset.search or not self.floor):
            self.doubt_floor()

    def on_hint(self, hint: Estimate) -> None:
        self._is_tracked_by_others = hint.status is Status.TRACKING and self._is_after_own_tracking(hint)
        if not self._floor_search:  # Until the floor is found, a hint is only this localizer's own guess.
            super().on_hint(hint)

    def _is_after_own_tracking(self, hint: Estimate) -> bool:
        """Return whether a hint is for a moment at which this localizer was no longer `tracking` itself."""
        return self._untracked_since is not None and hint.stamp > self._untracked_since

    def _is_off_floor(self) -> bool:
        return super()._is_off_floor() and not (self._finds_floor() and not self.floor)

    def _enter_floor(self, floor: str) -> None:
        search = self._floor_search
        self._floor_search = None
        self._tracked_at = None
        if search and floor in search.candidates:
            self._use(floor, search)
        super()._enter_floor(floor)

    def _finds_floor(self) -> bool:
        return self._has_floors and hasattr(self.method, "floor_fit")

    def _search_floors(self, step: Callable[[Any], Estimate]) -> Estimate:
        if not self._floor_search:
            self.doubt_floor()
        search = self._floor_search
        assert search
        estimate = search.step(step)
        if self._has_jumped(estimate):
            search.presumed = ""
        self._floor_sites = {floor: self._floor_sites[floor] for floor in search.candidates}
        self._use(search.leader, search)
        if search.found:
            log.info(f"The robot is on floor {search.leader}.")
            self._enter_floor(search.leader)
        return estimate

    def _load_floor(self, floor: str) -> Any:
        self.site = self._site_on(floor)
        self._floor_sites[floor] = self.site
        self.setup()
        return self.method

    def _use(self, floor: str, search: FloorSearch[Any]) -> None:
        self.site = self._floor_sites[floor]
        self.method = search.candidates[floor]

    def _has_jumped(self, estimate: Estimate) -> bool:
        """Return whether the pose has gone to another place since the last estimate, which was no mere guess."""
        last = self._last
        if last is None or last.status is Status.INITIALIZING or not self._estimates_since_start:
            return False
        driven = math.dist(self._last_position, self._track.latest[:2]) if self._track else 0.0
        return math.dist(last.pose[:2], estimate.pose[:2]) > LOST_ERROR + driven

    def _fits_badly(self, estimate: Estimate) -> bool:
        """Return whether this floor's map contradicts what the robot sees, or has long failed to explain it."""
        if estimate.status is Status.TRACKING or self._tracked_at is None:
            self._tracked_at = self._last_position
        is_long_unconfirmed = math.dist(self._tracked_at, self._last_position) > MAX_UNCONFIRMED_DRIVE
        return is_long_unconfirmed or estimate.cause == Cause.CONTRADICTED or self.method.is_misplaced()
