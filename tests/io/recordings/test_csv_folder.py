import dataclasses

import numpy as np
import pytest

from support import real_data
from support.command import wayfix
from wayfix import InputError
from wayfix.io.recordings.formats import open_recording
from wayfix.site.points import read_points
from wayfix.tools.report.metrics import evaluate

CLEAN = "t,beacon,range\n1.5,007,2.25\n2.5,b,3\n"


def read(folder, content, name="ranges.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [dataclasses.astuple(message) for _, message in open_recording(folder).messages()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "sep=,\nTuesday's drive,,\n,,\n" + CLEAN + ",,\n\n",
        'Range, T ,note,BEACON\n3,2.5,"late, and far",b\n"2,25",1.5,,"007"',
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    np.testing.assert_equal(read(tmp_path, content), [(15 * 10**8, "007", 2.25, np.nan), (25 * 10**8, "b", 3, np.nan)])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("ranges.csv", CLEAN + "3,b,-1\n", "line 4: a range of -1 m is negative"),
        ("rssi.csv", "t,beacon,rssi\n1,b,-60\n2,b,42\n3,b,-61\n", "line 3: a signal strength of 42 dBm is impossible"),
        ("ranges.csv", CLEAN + "3,b,NaN\n", "line 4: range is 'NaN'"),
        ("ranges.csv", CLEAN + "3,b,\n,b,1\n", "2 of 4 lines in all are skipped"),
        ("odometry.csv", "t,x,y,yaw\n1,0,0,0\n2,#N/A,0,0\n3,1,0,0\n", "1 of 3 lines"),
        ("imu.csv", "t,gyro\n1,0.1\n2,\n3,0.2\n", "line 3: gyro is missing"),
        ("ranges.csv", CLEAN + "3,b", "cut off in line 4"),
    ],
)
def test_an_impossible_line_is_named_and_the_rest_is_used(tmp_path, caplog, name, content, words):
    assert len(read(tmp_path, content, name)) == 2
    assert words in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "3,b,far\n", "line 4: range is 'far'"),
        (CLEAN + "3,b,2,5\n", "line 4: it has more cells"),
        (CLEAN + '3,b,"1,250"\n', "decimals or thousands"),
        (CLEAN + "3,b,\n4,b,\n5,b,nan\n", "as in 3 of its 5 lines"),
        ("1,b,2\n", "t,beacon,range"),
    ],
)
def test_mistakes_are_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_a_gyro_beside_the_wheels_and_a_file_that_is_not_used(tmp_path):
    (tmp_path / "odometry.csv").write_text("t,x,y,yaw,Gyro\n1,0,0,0,0.5\n2,1,0,0,\n3,2,0,0,nan\n")
    (tmp_path / "range.csv").write_text(CLEAN)
    folder = open_recording(tmp_path)
    assert [name for name, _ in folder.messages()] == ["imu", "wheels", "wheels", "wheels"]
    assert next(folder.messages())[1].turn_rate == 0.5
    assert [(part.name, part.used) for part in folder.parts()] == [("odometry.csv", True), ("range.csv", False)]


def test_a_duplicate_id_names_both_lines(tmp_path):
    (tmp_path / "beacons.csv").write_text("id,x,y\n01,0,0\n1,1,1\n01,2,2\n")
    with pytest.raises(InputError, match="line 4: the id '01' is also on line 2"):
        read_points(tmp_path / "beacons.csv")


@pytest.mark.parametrize(
    ("name", "figure", "limit"), [("plaza1", "mean", 0.3), ("mrclam6-1", "mean", 0.13), ("ble-straight", "median", 2.0)]
)
def test_real_sets(tmp_path, name, figure, limit):
    folder = real_data(f"beacons/{name}")
    start = (folder / "start.txt").read_text()
    wayfix("replay", folder / "recording", "--map", folder / "site", "--start", start, "--out", tmp_path)
    figures = evaluate(tmp_path, folder / "reference.tum")
    assert figures[figure] <= limit
    assert figures["outside_99"] <= 0.1


def test_beacons_and_sightings_are_recorded_and_replay_the_same(tmp_path):
    (tmp_path / "beacons.csv").write_text("id,x,y\n007,2,1\nb,0,3\n")
    (tmp_path / "landmarks.csv").write_text("id,x,y\ndoor,2,0\nlamp,2,2\n")
    (tmp_path / "ranges.csv").write_text(CLEAN)
    seen = "".join(f"2.{tenths},door,2,0\n2.{tenths},lamp,2.83,0.785\n" for tenths in range(6))
    (tmp_path / "sightings.csv").write_text("t,landmark,range,bearing\n" + seen)
    assert "--map" in wayfix("replay", ".", "--out", "none", cwd=tmp_path, code=2).stderr
    wayfix("replay", ".", "--map", ".", "--record", "--out", "first", cwd=tmp_path)
    wayfix("replay", "first/recording.mcap", "--map", ".", "--out", "again", cwd=tmp_path)
    first, again = (np.loadtxt(tmp_path / out / "trajectory.tum") for out in ("first", "again"))
    assert np.array_equal(first, again)
    assert first[-1, :3] == pytest.approx([2.5, 0, 0], abs=0.4)
