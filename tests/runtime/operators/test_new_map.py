import numpy as np
import pytest

from support import ROOT
from support.worlds import CORRIDOR, ROOM, look
from wayfix import Odometry, Reset
from wayfix.core import se2
from wayfix.core.messages import SECOND, NewMap
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement
from wayfix.site.ros_map import write_ros_map

HERE = se2.pose(4, 1, 0.3)


@pytest.mark.parametrize("name", ["dlm", "mcl"])
def test_a_pose_that_comes_just_before_its_map_is_kept_for_it(tmp_path, name):
    wires = dict.fromkeys(["odometry", "map", "beams"], "ros2/any")
    laser = node_class(ROOT / "operators" / f"{name}.py")(Placement(name, {"recover": False}, wires), opened=False)
    stamps = iter(range(0, 100 * SECOND, SECOND // 10))

    def scan():
        stamp = next(stamps)
        sent = laser._handle(stamp, [("odometry", Odometry(stamp, se2.pose())), ("beams", look(ROOM, HERE, stamp))])
        return sent[0][1] if sent else None

    def change_to(floor, name):
        write_ros_map(tmp_path / f"{name}.yaml", floor.grid(0.05, (1, 1)))
        laser.on_map(NewMap(0, str(tmp_path / f"{name}.yaml"), name))
        laser._loading.result()

    assert scan() is None  # with no map
    change_to(CORRIDOR, "below")
    laser.on_reset(Reset(0, HERE, np.eye(3) / 100))
    assert [scan() for _ in range(40)][-1].status == "lost"
    change_to(ROOM, "above")
    first = scan()
    assert first.status in ("tracking", "degraded")
    assert first.pose == pytest.approx(HERE, abs=0.1)
