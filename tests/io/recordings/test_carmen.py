import bz2
import gzip
import math

import pytest
from hypothesis import given, strategies as st

from support import real_data
from support.worlds import flaser
from wayfix.core.errors import InputError
from wayfix.io.recordings.carmen import CarmenLog

LINES = [flaser(t, [1.0] * 181, robot=(1, 0, 0), laser=(1.2, 0, 0)) for t in (10.0, 10.5, 10.2)]


def scans(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return [message for name, message in CarmenLog(path).messages() if name == "lidar"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_file_order_is_kept_though_stamps_step_back(tmp_path, pack):
    found = scans(tmp_path / "log", pack(("# comment\nPARAM a b\n" + "".join(LINES)).encode()))
    assert [scan.stamp for scan in found] == [10_000_000_000, 10_500_000_000, 10_200_000_000]
    assert CarmenLog(tmp_path / "log").robot().mount("lidar").x == 0.2


@pytest.mark.parametrize(("beams", "degrees"), [(180, 1), (181, 1), (360, 0.5), (361, 0.5)])
def test_flaser_geometry(tmp_path, beams, degrees):
    (scan,) = scans(tmp_path / "log", flaser(1, [1.0] * beams))
    assert (scan.angle_min, scan.angle_increment) == pytest.approx((-math.pi / 2, math.radians(degrees)))


@pytest.mark.parametrize("kept", [3, 7, 9, 500, -30])
def test_a_log_cut_mid_line_is_read_up_to_the_cut(tmp_path, caplog, kept):
    assert len(scans(tmp_path / "log", LINES[0] + LINES[1] + LINES[2][:kept])) == 2
    assert "line 3: the log is cut off" in caplog.text


def test_a_cut_archive_is_read_up_to_the_cut(tmp_path, caplog):
    whole = gzip.compress("".join(flaser(t, [t / 100] * 181) for t in range(400)).encode())
    assert 100 < len(scans(tmp_path / "log", whole[: len(whole) // 2])) < 400
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES[0] + LINES[1][:99] + "\n" + LINES[2], "line 2: bad FLASER line: it promises 181"),
        (LINES[0] + LINES[1].replace("1.000 ", "one ", 1), "line 2.*not a number: 'one'"),
        ("ODOM nan 0 0 0 0 0 1 host 1\n", "line 1"),
        ("FLASER 999999999 1\n", "count of beams"),
        ("Dear diary\n", "no FLASER"),
        ("", "no FLASER"),
    ],
    ids=range(6),
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scans(tmp_path / "log", text)


@given(st.integers(0, len(LINES[0])), st.binary(max_size=8))
def test_damage_gives_scans_or_a_message(tmp_path_factory, at, junk):
    data = "".join(LINES).encode()
    path = tmp_path_factory.getbasetemp() / "damaged"
    try:
        assert len(scans(path, data[:at] + junk + data[at + 3 :])) in (1, 2, 3)
    except InputError as error:
        assert error.source == path


@pytest.mark.parametrize(
    ("name", "counts"),
    [("fr079", {"wheels": 13885, "lidar": 4934}), ("fr-clinic_robotlaser", {"wheels": 6917, "lidar": 6917})],
)
def test_untouched_real_logs(name, counts):
    found = CarmenLog(real_data(f"laser/formats/{name}.clf.bz2")).survey()
    assert {stream.name: stream.count for stream in found.streams} == counts
