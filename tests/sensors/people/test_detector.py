import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from support import ROOT, real_data
from support.cameras import MOUNT, film
from support.command import wayfix
from support.rgbd import frames, organised_cloud
from support.worlds import ROOM, look
from wayfix import Boxes, People
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.robot import Mount
from wayfix.graph.scripts import node_class
from wayfix.runtime.dora.codec import unpack
from wayfix.runtime.placement import Placement
from wayfix.sensors.cameras.depth import to_rgbd
from wayfix.sensors.laser.crowd import mark_people
from wayfix.sensors.people.detector import PeopleDetector, PeopleSettings, locate_boxes

UNKNOWN_MOUNT = Mount()


def detect(colour, depth, mount=UNKNOWN_MOUNT, seed=0):
    return PeopleDetector(PeopleSettings(), np.random.default_rng(seed)).detect(colour, depth, mount)


@pytest.fixture(scope="module")
def five():
    return organised_cloud(real_data("rgbd/five-people/five_people.pcd"))


@pytest.mark.parametrize("mount", [UNKNOWN_MOUNT, Mount(z=1.2, pitch=0.04)], ids=["no mount", "a rough mount"])
@pytest.mark.parametrize("seed", range(3))
def test_five_people_of_whom_two_pairs_touch(five, mount, seed):
    people = detect(*five, mount, seed)
    columns = 319.5 - 525 * people.places[:, 1] / people.places[:, 0]
    assert sorted(columns) == pytest.approx([80, 190, 325, 415, 540], abs=25)  # model-labelled
    assert np.all((people.sizes[:, 1] > 1.6) & (people.sizes[:, 1] < 1.9))


def test_the_standing_one_of_two(tmp_path):
    wayfix("replay", real_data("rgbd/two-people"), "--out", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["most_people"] in (1, 2)
    people = detect(*next(frames(real_data("rgbd/two-people"))))
    assert np.sum((people.places[:, 1] < -0.3) & (people.sizes[:, 1] > 1.6)) == 1


@pytest.mark.parametrize("name", ["cabinet", "kitchen"])
def test_nobody_in_empty_rooms(name):
    assert np.mean([len(detect(*frame).places) == 0 for frame in frames(real_data(f"rgbd/{name}"))]) >= 0.95


def test_it_works_on_a_stereo_cameras_depth():
    people = detect(*to_rgbd(next(film((6, 1.2, 0), (0, 0, 0), 1, person=lambda _: 8.3 + 1.0j))), MOUNT)
    assert people.places == pytest.approx(np.array([[2.3, -0.2]]), abs=0.15)


def test_an_opencv_without_hog_is_explained_and_needless_with_boxes(monkeypatch):
    monkeypatch.delattr("cv2.HOGDescriptor")
    people = node_class(ROOT / "operators" / "people.py")
    people(Placement("people", {}, {"colour": "a/b", "depth": "a/c", "boxes": "yolo/bbox"}))
    with pytest.raises(InputError, match="opencv-python<5"):
        people(Placement("people", {}, {"colour": "a/b", "depth": "a/c"}))


def test_dora_yolos_boxes_are_placed_by_the_depth(five):
    row = {"bbox": [280.0, 105, 370, 440, 0, 0, 50, 50], "conf": [0.9, 0.8], "labels": ["person", "chair"]}
    (boxes,) = unpack(Boxes, {"value": pa.array([row]), "metadata": {"format": "xyxy"}})
    assert locate_boxes(boxes, *five, Mount(z=1.27)).places == pytest.approx(np.array([[2.8, 0]]), abs=0.15)


def test_a_box_marks_the_beams_on_that_person_and_no_others():
    here = se2.pose(4, 2, 0)
    beams, empty = look(ROOM, here, people=[5.5 + 2j]), look(ROOM, here)
    people = People(0, np.array([[1.7, 0.0]]), np.array([[0.4, 1.7]]), np.array([0.9]))
    person = mark_people(beams, people, moved=se2.pose(-0.2)).person
    blocked = np.hypot(*(beams.ends - empty.ends).T) > 0.1
    assert person[blocked].min() > 0.5 > 0.01 > person[~blocked].max()
    stale = SimpleNamespace(**vars(people) | {"stamp": 10**9})
    assert not len(mark_people(beams, stale, se2.pose()).person)
