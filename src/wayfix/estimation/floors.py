"""Finding the floor: a localizer runs on each floor that is still possible, until all but one are refuted."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, Protocol, TypeVar

from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate
from wayfix.core.reliability import BELIEVED

# The log-odds against chance with which the leading floor must explain the view, before it can refute another.
MIN_SUPPORT = 12.0
# The log-odds by which another floor must explain it worse. Two maps of one layout differ by a few.
REFUTING_MARGIN = 9.0


class FloorFit(NamedTuple):
    """How well one floor's map explains what the robot sees now, at the best pose on it. Both are log-odds."""

    support: float
    misfit: float
    is_searched: bool
    """Whether no better pose on that floor is still to be found."""


class FloorMethod(Protocol):
    def start_at(self, pose: Floats, covariance: Floats) -> None: ...

    def floor_fit(self) -> FloorFit: ...


Method = TypeVar("Method", bound=FloorMethod)


class FloorSearch(Generic[Method]):
    """Floors are loaded one after another, and let go as soon as they fit badly, so few are in memory at once."""

    def __init__(
        self, floors: Iterable[str], load: Callable[[str], Method], first: str, method: Method, presumed: str = ""
    ) -> None:
        """`method` runs on the floor `first` already. `presumed` wins among floors that look alike."""
        self.candidates = {first: method}
        self.leader = first
        self.presumed = presumed
        self._load = load
        self._waiting = deque(floor for floor in floors if floor != first)
        self._last: Estimate | None = None

    @property
    def found(self) -> bool:
        """Whether the leader is the robot's floor."""
        return not self._waiting and len(self.candidates) == 1

    def step(self, localize: Callable[[Method], Estimate]) -> Estimate:
        """Give a measurement to each floor's method, and return the leading floor's estimate."""
        if self._waiting and self._are_all_searched():
            self._start(self._waiting.popleft())
        estimates = {floor: localize(method) for floor, method in self.candidates.items()}
        fits = {floor: method.floor_fit() for floor, method in self.candidates.items()}

        def lead_of(floor: str) -> float:
            return fits[floor].support - fits[floor].misfit + (REFUTING_MARGIN if floor == self.leader else 0.0)

        self.leader = max(fits, key=lead_of)
        for floor, fit in fits.items():
            if floor != self.leader and fit.is_searched:
                self._judge(floor, fit, fits[self.leader])
        self._prefer_presumed(fits)
        self._last = estimates[self.leader]
        return self._last

    def keep_only(self, floor: str) -> None:
        """Take a floor for the robot's. It must be among the candidates."""
        self.leader = floor
        self.candidates = {floor: self.candidates[floor]}
        self._waiting.clear()

    def _are_all_searched(self) -> bool:
        others = [method for floor, method in self.candidates.items() if floor != self.leader]
        return all(method.floor_fit().is_searched for method in others)

    def _start(self, floor: str) -> None:
        """Load a floor. A lift keeps x and y, so the leader's pose is tried there first."""
        self.candidates[floor] = self._load(floor)
        if self._last and self._last.status in BELIEVED:
            self.candidates[floor].start_at(self._last.pose, self._last.covariance)

    def _judge(self, floor: str, fit: FloorFit, leading: FloorFit) -> None:
        """Drop a floor that the leader refutes. One that fits badly while no floor fits well is tried again later."""
        if leading.support >= MIN_SUPPORT and fit.misfit - leading.misfit > REFUTING_MARGIN and _is_clear(leading):
            del self.candidates[floor]
        elif not _is_clear(fit) and self._waiting:
            del self.candidates[floor]
            self._waiting.append(floor)

    def _prefer_presumed(self, fits: dict[str, FloorFit]) -> None:
        is_settled = not self._waiting and self._are_all_searched()
        if is_settled and self.presumed in self.candidates and _is_clear(fits[self.presumed]):
            self.keep_only(self.presumed)


def _is_clear(fit: FloorFit) -> bool:
    """Return whether a floor explains the view well. At its best pose, any floor explains about half of it."""
    return fit.support >= max(MIN_SUPPORT, fit.misfit)
