"""Which scans are worth an update of the filter."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams

# An update is due after either of these. A faster laser only repeats itself.
UPDATE_PERIOD = 0.08  # s: a little under the period of a 10 Hz laser, so that jitter loses none of its scans
UPDATE_MOTION = 0.03  # m plus rad

REST_MOTION = 0.02  # m plus rad, within which the robot counts as standing still
MAX_UPDATES_AT_REST = 25  # After these, more of the same view would only make the filter overconfident.

USUAL_INTERVAL = 0.1  # s between updates, until some have been measured
MAX_INTERVAL = 1.0  # s. A longer one is a gap, and says nothing of the laser's rate.
INTERVAL_SMOOTHING = 0.1  # the gain of its running average, since stamps jitter


class Pacing:
    """Holds the motion since the last update, and thins out the scans of a fast laser or of a standing robot."""

    def __init__(self) -> None:
        self.step = se2.pose()  # from the last update before the latest scan, to that scan
        self.seconds = USUAL_INTERVAL  # between updates, on average
        self._updates_at_rest = 0
        self._rest_pose: Floats | None = None  # the odometry where the robot came to rest

        # As of the last update:
        self._odometry: Floats | None = None
        self._stamp = 0
        self._by_laser: dict[str, tuple[int, Floats]] = {}  # the stamp and the odometry of each laser's own

    @property
    def settled(self) -> bool:
        """Whether the robot has stood still for so long that the filter should be left alone."""
        return self._updates_at_rest > MAX_UPDATES_AT_REST

    def wake(self) -> None:
        """Let the next scans update the filter, even if the robot has long stood still."""
        self._updates_at_rest = 0

    def is_due(self, odometry: Floats, beams: Beams, new_share: float = 1.0) -> bool:
        """Return whether this scan should update the filter, and if so count it as an update.

        `new_share` is the share of its points that earlier scans have not shown. With fewer, updates are rarer.
        """
        if self._odometry is None:
            self._odometry = odometry
            self._stamp = beams.stamp - round(USUAL_INTERVAL * SECOND)
            self._rest_pose = odometry
        self.step = se2.between(self._odometry, odometry)
        if not len(beams.ends):
            return False

        if beams.sensor in self._by_laser and new_share * self._progress(odometry, beams) < 1:
            return False

        elapsed = (beams.stamp - self._stamp) / SECOND
        self.seconds += INTERVAL_SMOOTHING * (min(max(elapsed, 0.0), MAX_INTERVAL) - self.seconds)
        self._odometry = odometry
        self._stamp = beams.stamp
        self._by_laser[beams.sensor] = (beams.stamp, odometry)
        self._count_rest(odometry)
        return True

    def _progress(self, odometry: Floats, beams: Beams) -> float:
        """Return how many updates have fallen due since this scan's laser gave its last."""
        stamp, odometry_then = self._by_laser[beams.sensor]
        step = self.step if odometry_then is self._odometry else se2.between(odometry_then, odometry)
        motion = se2.amount_of_motion(step)
        return max(abs(beams.stamp - stamp) / SECOND / UPDATE_PERIOD, motion / UPDATE_MOTION)

    def _count_rest(self, odometry: Floats) -> None:
        assert self._rest_pose is not None
        self._updates_at_rest += 1
        if se2.amount_of_motion(se2.between(self._rest_pose, odometry)) > REST_MOTION:
            self._rest_pose = odometry
            self._updates_at_rest = 0
