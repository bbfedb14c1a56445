import math

import numpy as np
import pytest

from benchmarks.support.dock import dock, scatter
from support import slow
from support.worlds import box
from wayfix import Beams
from wayfix.sensors.laser.silhouette import edges_in
from wayfix.simulation.floor import Floor
from wayfix.site.taught import BEGINS, ENDS


@pytest.mark.parametrize(("aid", "anchor", "most"), [("tag", "tag36h11 7", 0.005), ("taught scan", "dock", 0.01)])
def test_the_pose_at_a_dock_repeats_though_the_map_is_off(tmp_path, aid, anchor, most):
    slow()
    dockings = dock(aid, seed=1, count=3, folder=tmp_path)
    distances, _ = scatter(dockings)
    assert {each.anchor for each in dockings} == {anchor}
    assert math.sqrt(np.mean(distances**2)) < most


@pytest.mark.parametrize("order", [1, -1], ids=["anticlockwise", "clockwise"])
def test_a_cabinet_has_an_edge_at_each_side_and_a_far_wall_has_none(order):
    rays = np.exp(1j * np.radians(np.arange(-85, 85, 0.25)))[::order]
    ends = rays * Floor([box(-1, -20, 1.5, 20), box(1, -0.4, 1.5, 0.6)]).cast(np.zeros(len(rays), complex), rays)
    edges = edges_in(Beams(0, np.zeros(2), np.column_stack([ends.real, ends.imag])))
    assert edges.kinds[::order].tolist() == [BEGINS, ENDS]
    assert edges.points[::order] == pytest.approx(np.array([[1, -0.4], [1, 0.6]]), abs=0.005)
