import math

import numpy as np
import pytest

from wayfix import OverheadImage
from wayfix.core import se2
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base
from wayfix.sensors.overhead.mark import MarkSettings, find_marks
from wayfix.sensors.overhead.view import View, calibrate
from wayfix.simulation.drive import Drive
from wayfix.simulation.floor import Floor
from wayfix.simulation.overhead import CeilingCamera
from wayfix.simulation.people import Crowd
from wayfix.simulation.scenario import Overhead, People
from wayfix.site.cameras import FixedCamera

FLOOR = Floor([[(-9, -9), (9, -9), (9, 9), (-9, 9), (-9, -9)]])
NOBODY = Crowd(People(), FLOOR, Drive(np.zeros((2, 3))), np.random.default_rng(0))


def camera(pitch):
    place = Mount(z=3, pitch=pitch, yaw=0.3)
    return CeilingCamera("a", place, Overhead(cameras={"a": place}), FLOOR, np.random.default_rng(0))


@pytest.mark.parametrize(("pitch", "x"), [(0.8, 2.5), (math.pi / 2, 0.8)])
def test_a_mark_above_the_floor_is_placed_under_itself(pitch, x):
    seeing = camera(pitch)
    view, image = calibrate(seeing.calibration()), seeing.image(0, se2.pose(x, 0.5), NOBODY)
    halved = OverheadImage(0, np.ascontiguousarray(image.pixels[::2, ::2, ::-1]), "rgb8")
    for each in (image, halved):
        (mark,) = find_marks(each, view, 0.5, MarkSettings())
        assert mark.evidence.components[0, 1:3] == pytest.approx((x, 0.5), abs=0.04)


def test_other_colours_and_sizes_are_no_mark_and_two_marks_are_both_given():
    seeing = camera(0.8)
    image = seeing.image(0, se2.pose(2.5, 0.5), NOBODY)
    image.pixels[20:140, 20:140] = 190, 40, 200
    assert len(find_marks(image, seeing.view, 0.5, MarkSettings())) == 1
    assert not find_marks(image, seeing.view, 0.5, MarkSettings(hue=0))
    image.pixels[:, 350:] = seeing.image(0, se2.pose(2.5, -0.7), NOBODY).pixels[:, 350:]
    assert len(find_marks(image, seeing.view, 0.5, MarkSettings())) == 2


def test_the_papers_reliability_against_its_formula():
    focal, tilt, height = 450 / math.tan(math.radians(29)), math.radians(40), 2.0
    view = View(
        Pinhole(focal, focal, 600, 449.5), (1200, 900), optical_to_base(Mount(z=height, pitch=math.pi / 2 - tilt))
    )

    def length(row):
        return height * -np.diff(np.tan(tilt + np.arctan((449.5 - np.array([row, row + 1])) / focal)))[0]

    for row in (899, 450, 0):
        expected = length(899) / length(row) / (1 + 2 * length(row))
        assert view.paper_reliability(np.array([600.0, row]), 0.0, 2.0) == pytest.approx(expected)


def test_floor_points_that_cannot_be_right():
    good = camera(0.8).calibration()
    swapped = [(u, v, y, x) for u, v, x, y in good.points]
    in_line = [(10.0 * k, 10.0 * k, k, k) for k in range(5)]
    for changes in ({"points": swapped}, {"points": in_line}, {"height": 9}):
        with pytest.raises(ValueError, match="floor points"):
            calibrate(FixedCamera(**good.model_dump() | changes))
