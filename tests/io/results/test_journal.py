import numpy as np

from wayfix import Estimate, Odometry, Reset, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.io.results.journal import Journal

TRACKING, DEGRADED, LOST, INITIALIZING = Status.TRACKING, Status.DEGRADED, Status.LOST, Status.INITIALIZING


def events_of(steps, speed=0.1, kinds=("relocalized",)):
    """A step is a status and the pose's offset across the way, or else a reset. The robot goes along x."""
    journal = Journal()
    notices = []
    for count, step in enumerate(steps):
        stamp = count * SECOND // 10
        journal.add_odometry(Odometry(stamp, se2.pose(speed * count)))
        if isinstance(step, Reset):
            notices += journal.add_reset(step)
            continue
        status, y, *more = step
        notices += journal.add_estimate(Estimate(stamp, se2.pose(speed * count, y), np.eye(3), 1, status, **dict(more)))
    notices += journal.flush()
    return [(each.stamp / SECOND, each.what, each.why) for each in notices if each.kind in kinds]


def test_a_relocalization_is_dated_by_its_jump_and_told_once_it_is_confirmed():
    carried = [(TRACKING, 0), (LOST, 0), (DEGRADED, 9), (DEGRADED, 5), (DEGRADED, 5)]
    assert events_of(carried) == []
    found = events_of([*carried, (TRACKING, 5), (TRACKING, 5)])
    assert found == [(0.3, "by 5.0 m and 0 degrees, to 0.30 5.00 0.00", "map contradicts the pose")]


def test_what_is_no_relocalization():
    assert events_of([(INITIALIZING, 0), (TRACKING, 7)]) == []
    assert events_of([(TRACKING, 0), (DEGRADED, 6), (TRACKING, 0.1)]) == []
    assert events_of([(TRACKING, 0), (TRACKING, 0.7)]) == []
    assert events_of([(TRACKING, 0)] * 3, speed=3.0) == []
    assert events_of([(LOST, 0), Reset(0, se2.pose(0, 4), np.eye(3)), (DEGRADED, 4), (TRACKING, 4)]) == []


def test_each_change_of_status_floor_and_trust_is_an_event_with_its_cause():
    told = Reset(SECOND // 10, se2.pose(), np.eye(3), floor="2", keeps_pose=True, why="the lift")
    steps = [
        (TRACKING, 0, ("floor", "1")),
        told,
        (DEGRADED, 0, ("floor", "2"), ("cause", "sensors disagree"), ("rejected", ("gps",))),
        (DEGRADED, 0, ("floor", "2")),
    ]
    assert events_of(steps, kinds=("status",)) == [(0, "tracking", ""), (0.2, "degraded", "sensors disagree")]
    assert events_of(steps, kinds=("floor",))[1:] == [(0.2, "2", "the lift")]
    assert events_of(steps, kinds=("reset",)) == [(0.1, "floor 2", "the lift")]
    assert [what for _, what, _ in events_of(steps, kinds=("sensor",))] == ["gps is rejected", "gps is believed again"]
