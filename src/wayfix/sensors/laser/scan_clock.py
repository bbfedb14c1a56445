"""When a laser took its scans. Some drivers stamp a scan as it arrives, and deliver several in a burst."""

from collections import deque

from wayfix.core.messages import SECOND

WINDOW = 64  # intervals between scans, from which the laser's period is known
REVIEW_EVERY = 8  # scans, once the window is full
BURST_INTERVAL = 1 / 8  # of a long interval. Neither jitter nor dropped scans make one so short.
PULL = 0.05  # the gain by which an even clock follows the stamps, so that it averages about twenty of them
MAX_BURST = 20  # periods by which a burst may hold a scan back. A stamp that is further off is taken as it is.
USUAL_PERIOD = SECOND // 10  # until the laser has shown its own


class ScanClock:
    """Gives a laser's stamps as they are or, if they come in bursts, evenly spaced."""

    def __init__(self) -> None:
        self._intervals: deque[int] = deque(maxlen=WINDOW)
        self._last_stamp: int | None = None
        self._time = 0
        self._period = USUAL_PERIOD
        self._has_bursts = False
        self._count = 0  # of the intervals so far

    def time_of(self, stamp: int) -> int:
        """Take the next scan's stamp, and return when that scan was taken."""
        last_stamp = self._last_stamp
        self._last_stamp = stamp
        period = self._period
        lateness = stamp - (self._time + period)
        is_gap = abs(lateness) > MAX_BURST * max(period, USUAL_PERIOD)
        if last_stamp is None or is_gap:
            self._time = stamp
            return stamp

        self._intervals.append(stamp - last_stamp)
        self._count += 1
        if self._count < WINDOW or self._count % REVIEW_EVERY == 0:
            self._review()
        if self._has_bursts:
            self._time += period + round(PULL * lateness)
        else:
            self._time = stamp
        return self._time

    def _review(self) -> None:
        """Find the period, and whether several intervals are next to nothing beside the upper quartile."""
        ordered = sorted(self._intervals)
        self._period = sum(ordered) // len(ordered)
        self._has_bursts = ordered[len(ordered) // 30] < BURST_INTERVAL * ordered[3 * len(ordered) // 4]
