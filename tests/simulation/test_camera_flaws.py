from types import SimpleNamespace

import numpy as np
import pytest

from support.cameras import SCENARIO, scene
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.simulation.camera_flaws import NOD, CameraFlaws
from wayfix.simulation.drive import TICK, Drive, follow_route

LENS = Pinhole(100.0, 100.0, 80.0, 60.0)


@pytest.mark.parametrize("kind", [True, False])
def test_only_an_unkind_camera_is_blinded_and_badly_exposed(kind):
    flaws, veils = CameraFlaws(follow_route(SCENARIO), np.random.default_rng(0), kind=kind), []
    for seconds in range(110):
        flaws.add_glare(grey := np.zeros((120, 160), np.float32), seconds, LENS)
        veils.append(grey.max())
    assert (max(veils) > 100) != kind
    assert np.median(veils) == 0
    assert (np.ptp([flaws.exposure(seconds) for seconds in range(110)]) > 0.5) != kind
    assert (flaws.gloss > 0, flaws.steepest > 0) == (not kind, not kind)


def test_the_nose_dips_on_braking():
    speeds = np.clip(np.arange(4, -2, -TICK), 0, 3)  # steady, then 1 m/s^2 of braking for 3 s
    flaws = CameraFlaws(Drive(np.outer(np.cumsum(speeds) * TICK, [1, 0, 0])), np.random.default_rng(0), kind=False)
    assert flaws.pitch(0.9) == pytest.approx(0, abs=1e-4)
    assert NOD[0] < flaws.pitch(3.5) < NOD[1]


def test_a_glossy_floor_mirrors_the_wall_about_its_foot():
    nobody = SimpleNamespace(places=np.empty(0, complex), strides=np.empty(0), velocities=np.empty(0))
    eye = np.array([16.0, 1.2, 0.5, 0])  # the end wall is 2 m ahead, with its foot in row 85
    matt, glossy = (scene().view(nobody, 0j, eye, LENS, (160, 120), gloss=gloss)[0][:, 70:90] for gloss in (0, 1))
    assert np.array_equal(matt[:85], glossy[:85])
    added, mirror_image = (glossy - matt)[86:110], matt[84:60:-1] - matt[86:110]
    assert min(np.corrcoef(rows)[0, 1] for rows in zip(added, mirror_image, strict=True)) > 0.99
