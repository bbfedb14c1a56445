import json
import math
import re
from functools import reduce
from operator import xor

import numpy as np
import pynmea2
import pytest
from hypothesis import given, strategies as st
from pyproj import Geod

from support import real_data
from support.command import rows, wayfix
from wayfix import GnssFix, InputError
from wayfix.core.messages import SECOND
from wayfix.core.robot import Robot
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.io.recordings.nmea_log import read_fixes
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.sensors.gnss.nmea import DAY, NmeaDecoder
from wayfix.site.geo import Geo

LOGS = "bundg_zeus_9 firefly-II garmin-geko201 haicom-305N hemi telit-he910 ublox-8 ublox-zed-f9p_hpg1.11"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gga(seconds, latitude=47.0, longitude=8.0, quality=1):
    time = f"{int(seconds // 3600):02d}{int(seconds // 60 % 60):02d}{seconds % 60:05.2f}"
    place = f"{int(latitude):02d}{latitude % 1 * 60:010.7f},N,{int(longitude):03d}{longitude % 1 * 60:010.7f},E"
    return sentence(f"GNGGA,{time},{place},{quality},09,0.8,400.0,M,48.0,M,,")


@pytest.mark.parametrize("name", LOGS.split())
def test_real_logs_against_a_second_parser(name):
    path, expected = real_data(f"nmea/{name}.log"), []
    for text in re.findall(rb"\$..GGA[^\r\n]*", path.read_bytes()):
        try:
            fix = pynmea2.parse(text.decode(), check=True)
        except pynmea2.ChecksumError:
            continue
        expected += [(fix.latitude, fix.longitude, float(fix.horizontal_dil))] if 1 <= fix.gps_qual <= 5 else []
    fixes = list(read_fixes(path))
    assert open_recording(path).inventory().streams[0].count == len(expected)
    assert np.allclose([(fix.latitude, fix.longitude, fix.hdop) for fix in fixes], expected, rtol=0, atol=1e-8)
    assert (np.abs(np.diff([fix.stamp for fix in fixes])) < 10 * SECOND).all()


@pytest.mark.parametrize("quality", [0, 6, 7, 8])
def test_what_is_not_measured_is_no_fix(quality):
    assert not NmeaDecoder().decode(gga(0, quality=quality).encode())


def test_a_date_that_comes_after_midnight(tmp_path):
    (path := tmp_path / "log").write_text(gga(86399) + gga(0) + sentence("GPZDA,000000.00,02,01,1991,00,00") + gga(1))
    midnight = (21 * 365 + 5 + 1) * DAY
    assert [fix.stamp - midnight for fix in read_fixes(path)] == [-SECOND, 0, SECOND]


def test_a_receiver_that_sends_no_gga(tmp_path):
    lines = [sentence(f"GPRMC,12000{k},A,4700.0,S,00800.0,W,0,0,010120,,,{mode}") for k, mode in enumerate("AAE")]
    (path := tmp_path / "log").write_text("".join(lines))
    assert [(fix.latitude, fix.longitude) for fix in read_fixes(path)] == [(-47, -8)] * 2


@given(
    st.binary(max_size=60),
    st.lists(st.text("0123456789.-NESWMAe", max_size=12), max_size=15),
    st.sampled_from(["GGA", "RMC", "ZDA", "GST"]),
)
def test_any_sentence_and_any_noise(noise, fields, kind):
    decoder = NmeaDecoder()
    for fix in decoder.decode(sentence(",".join([f"GP{kind}", *fields])).encode()):
        assert abs(fix.latitude) <= 90
    assert decoder.decode(noise + gga(5).encode())[-1].latitude == 47


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(-3, 3))
def test_the_projection_against_geodesics(latitude, longitude, heading):
    projection = MapProjection(Geo(latitude=latitude, longitude=longitude, heading=heading))
    east, north, _ = Geod(ellps="WGS84").fwd(longitude, latitude, 90 - math.degrees(heading), 1000)
    assert projection.to_map(north, east) == pytest.approx((1000, 0), abs=0.01)


def test_sigma_is_hdop_times_uere():
    projection = MapProjection(Geo(latitude=47, longitude=8))
    assert projection.evidence(GnssFix(0, 47, 8, 0, hdop=2), 1.5).components[0, 5] == pytest.approx(1 / 9)
    assert not projection.evidence(GnssFix(0, 0, 0, 0), 1.5)


def gst(seconds, fields):
    return sentence(f"GNGST,0000{seconds:05.2f},1.2,{fields},0.9")


def covariance(fix, heading=0.0):
    evidence = MapProjection(Geo(latitude=47, longitude=8, heading=heading)).evidence(fix, 1.5)
    return np.linalg.inv(evidence.components[0, 5:].reshape(3, 3)[:2, :2])


@pytest.mark.parametrize(("quality", "sigma"), [(1, 1.2), (4, 0.02), (5, 0.4)])
def test_rtk_is_believed(quality, sigma):
    (fix,) = NmeaDecoder().decode(gga(0, quality=quality).encode())
    assert covariance(fix) == pytest.approx(sigma**2 * np.eye(2))


def test_the_error_ellipse_is_turned_onto_the_map(tmp_path):
    (path := tmp_path / "log").write_text(gga(0) + gst(0, "3,0.5,60,1.56,2.61") + gst(1, ",,,2,4") + gga(1))
    tilted, upright = read_fixes(path)
    assert covariance(tilted, heading=math.radians(30)) == pytest.approx(np.diag([9, 0.25]))
    assert covariance(upright) == pytest.approx(np.diag([16, 4]))


def test_live_a_gst_rates_the_next_fix_unless_it_is_stale_or_rtk_was_lost():
    lines = [gga(0, quality=4), gst(0, ",,,0.05,0.05"), gga(1, quality=4), gga(3, quality=4), gst(3, ",,,0.05,0.05")]
    fixes = NmeaDecoder().decode("".join([*lines, gga(4, quality=1)]).encode())
    assert [fix.sigma for fix in fixes] == pytest.approx([0.02, 0.05, 0.02, 0])


def test_rtk_and_gst_survive_a_recording(tmp_path):
    (path := tmp_path / "log").write_text(gga(0, quality=4) + gga(1, quality=5) + gga(2) + gst(2, "3,0.5,90,0.5,3"))
    writer = McapWriter(tmp_path / "drive.mcap", Robot())
    for fix in read_fixes(path):
        writer.add("gnss", fix)
    writer.close()
    replayed = [covariance(fix) for _, fix in open_recording(tmp_path / "drive.mcap").messages()]
    assert np.sqrt([matrix[0, 0] for matrix in replayed]) == pytest.approx([0.02, 0.4, 3])
    assert replayed[2] == pytest.approx(np.diag([9, 0.25]))


def test_a_csv_folder_with_an_antenna_off_the_centre(tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "geo.yaml").write_text("latitude: 47\nlongitude: 8\nheading: 0.5\n")
    (tmp_path / "robot.yaml").write_text("mounts: {gnss: {y: 1.0}}")
    projection, times = MapProjection(Geo(latitude=47, longitude=8, heading=0.5)), np.arange(200) / 5
    (tmp_path / "gps.nmea").write_text("".join(gga(100 + t, *projection.to_globe(4, t)) for t in times))
    (tmp_path / "odometry.csv").write_text("t,x,y,yaw\n" + "".join(f"{100 + t:.2f},{t},0,0\n" for t in times))
    options = "--map", site, "--robot", tmp_path / "robot.yaml", "--set", "gps.uere=0.05"
    wayfix("replay", tmp_path, *options, "--set", "gps.lasts=1", "--out", tmp_path / "out")
    last = rows(tmp_path / "out")[-1]
    assert [float(last[key]) for key in ("x", "y", "yaw")] == pytest.approx([5, 39.8, math.pi / 2], abs=0.1)
    assert json.loads(wayfix("info", site, "--json").stdout)["layers"] == ["geo"]
    (tmp_path / "odometry.csv").write_text("t,x,y,yaw\n9000,0,0,0\n")
    with pytest.raises(InputError, match="UTC"):
        open_recording(tmp_path)
