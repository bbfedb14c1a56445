"""Each file that people save or type, in each form that they save it in, and with any damage."""

import dataclasses
import re
import shutil

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from support import ROOT, SAMPLES
from support.worlds import flaser
from wayfix import InputError
from wayfix.core.files.tum import read_tum
from wayfix.core.robot import read_robot
from wayfix.graph.checks import node_settings, shared_settings
from wayfix.graph.dataflow import Dataflow
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.placement import Shared
from wayfix.sensors.cameras.camera_info import read_camera_info
from wayfix.sensors.cameras.zed_conf import read_zed_conf
from wayfix.simulation.scenario import load_scenario
from wayfix.site.layers import Site

LENS = "fx=700.5\nfy=700.5\ncx=640.25\ncy=360.5\nk1=-0.17\n"
FILES = {
    "map.yaml": "image: map.png\nresolution: 0.05\norigin: [-1.5, 2.25, 0.1]\n"
    "occupied_thresh: 0.65\nfree_thresh: 0.196\nmode: trinary\n",
    "robot.yaml": "mounts:\n  lidar: {x: 0.5, y: 0.5, yaw: -1.25}\n",
    "corners.yaml": "corners:\n  c1: {x: 0.25, y: 1.5}\nzones:\n  - {box: [0.5, 0, 5.5, 5], corners: [c1]}\n",
    "geo.yaml": "latitude: 47.3769\nlongitude: 8.5417\nheading: 0.4\n",
    "cameras.yaml": (SAMPLES / "v1" / "site" / "cameras.yaml").read_text(),
    "scenario.yaml": "walls:\n  - [[0, 0.5], [9.5, 0.5]]\nroute:\n  points: [[1.5, 2], [4.5, 2]]\n  speed: 0.25\n",
    "left.yaml": "image_width: 640\nimage_height: 480\n"
    "camera_matrix:\n  data: [535.4, 0, 320.1, 0, 539.2, 247.6, 0, 0, 1]\n",
    "dataflow.yml": "env:\n  start: 1.5, 2.5, 0.25\nnodes:\n  - id: dlm\n    path: dlm.py\n"
    "    env:\n      turn_noise: 0.25\n      drive: omnidirectional\n",
    "zed.conf": f"[LEFT_CAM_HD]\n{LENS}[RIGHT_CAM_HD]\n{LENS}[STEREO]\nBaseline=119.95\n",
    "beacons.csv": "id,x,y\n007,1.5,-2.25\n8,0.5,3\n",
    "odometry.csv": "t,x,y,yaw\n0.5,1.25,2,0.1\n1.5,1.5,2,0.2\n",
    "poses.tum": "0.5 1.25 2 0 0 0 0.6 0.8\n1.5 1.5 2 0 0 0 0 1\n",
    "log.clf": flaser(1.5, [1.25, 2.5, 3], (0.5, 0, 0.1)) + "ODOM 0.6 0 0.1 0 0 0 1.6 host 1.6\n",
}


def plain(value):
    if dataclasses.is_dataclass(value):
        return plain(dataclasses.astuple(value))
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def read_dataflow(path):
    dataflow = Dataflow(path)
    return shared_settings(dataflow), [
        node_settings(dataflow, n, n.kind.settings_model()) for n in dataflow.nodes if n.kind
    ]


def read(folder, name, data):
    (folder := folder / name).mkdir(exist_ok=True)
    shutil.copy(ROOT / "maps" / "lab" / "map.png", folder)
    shutil.copy(ROOT / "operators" / "dlm.py", folder)
    (path := folder / name).write_bytes(data)
    readers = {
        "map.yaml": lambda: Site(folder).grid,
        "robot.yaml": lambda: read_robot(path),
        "scenario.yaml": lambda: load_scenario(str(path)),
        "left.yaml": lambda: read_camera_info(path),
        "dataflow.yml": lambda: read_dataflow(path),
        "zed.conf": lambda: [rig.camera for rig in read_zed_conf(path)],
        "odometry.csv": lambda: list(open_recording(folder).messages()),
        "poses.tum": lambda: read_tum(path),
        "log.clf": lambda: list(open_recording(path).messages()),
    }
    return plain(readers.get(name, lambda: getattr(Site(folder), path.stem))())


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def semicolons(text, name):
    return commas(text.replace(" " if name.endswith(("tum", "clf")) else ",", ";"))


def upper(text, name):
    if name.endswith(("yaml", "yml")):
        return re.sub(r"\b(?!c1|hall)\w+:|trinary|omnidirectional", lambda word: word[0].upper(), text)
    return text.lower() if name.endswith("clf") else text.upper()


FORMS = {
    "byte-order mark": lambda text, name: text.encode("utf-8-sig"),
    "utf-16 and crlf": lambda text, name: text.replace("\n", "\r\n").encode("utf-16"),
    "letter case": lambda text, name: upper(text, name).encode(),
    "semicolons and decimal commas": lambda text, name: semicolons(text, name).encode(),
    "title and empty rows": lambda text, name: ("Hall 3, second floor\n\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", FILES)
def test_the_same_result(tmp_path, name, form):
    assert read(tmp_path, name, FORMS[form](FILES[name], name)) == read(tmp_path, name, FILES[name].encode())


@pytest.mark.parametrize("name", ["map.yaml", "robot.yaml", "poses.tum", "log.clf"])
def test_decimal_commas_alone(tmp_path, name):
    assert read(tmp_path, name, commas(FILES[name]).encode()) == read(tmp_path, name, FILES[name].encode())


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("robot.yaml", "0.5, y: 0.5", "1,250", "decimals or thousands"),
        ("dataflow.yml", "turn_noise: 0.25", "turn_noise: 1,000", "decimals or thousands"),
        ("beacons.csv", "1.5", '"1,500"', "decimals or thousands"),
        ("beacons.csv", "1.5", "1,5", "semicolons"),
        ("map.yaml", "-1.5, 2.25, 0.1", "1,5,2,5,0", "origin"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, FILES[name].replace(old, new).encode())


@pytest.mark.parametrize("text", ["1,2,3", "1, 2, 3", "1,2 3", "[1;2;3]", "1,0; 2,0; 3", "1 2 3"])
def test_a_typed_pose(text):
    assert Shared(start=text).start == (1, 2, 3)


def test_rows_of_units_and_totals_are_no_places(tmp_path):
    text = FILES["beacons.csv"].replace("y\n", "y\n,[m],[m]\n") + "Total,2,0.75\n"
    assert read(tmp_path, "beacons.csv", text.encode()) == read(tmp_path, "beacons.csv", FILES["beacons.csv"].encode())


JUNK = st.binary(max_size=6) | st.sampled_from(
    [b"nan", b"1e999", b"-", b"0", b"[]", b"{}", b"null", b"*a", b"!!bool ", b"\n", b","]
)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=150)
@given(at=st.floats(0, 1), cut=st.integers(0, 8), junk=JUNK)
def test_damage_gives_a_result_or_a_message(tmp_path_factory, name, at, cut, junk):
    data = FILES[name].encode()
    at = int(at * len(data))
    try:
        assert read(tmp_path_factory.getbasetemp(), name, data[:at] + junk + data[at + cut :]) is not None
    except InputError as error:
        assert name in str(error)
        assert error.remedy
