"""The makers' own examples, and any bytes at all, through each laser's parser."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from support import real_data
from support.emulators import Hokuyo, World
from support.lasers import Ld19, Rplidar, Tim, YdlidarX4
from wayfix.core.errors import DeviceError
from wayfix.io.devices.ldrobot import LdrobotParser
from wayfix.io.devices.probe import LASERS, TALKERS
from wayfix.io.devices.rplidar import PARSERS, request
from wayfix.io.devices.scip import ScipParser, parse_parameters, parse_scan
from wayfix.io.devices.sick import SickParser
from wayfix.io.devices.ydlidar import YdlidarParser
from wayfix.simulation.scenario import load_scenario

NEW = {
    "ldrobot": LdrobotParser,
    "ydlidar": YdlidarParser,
    **{f"rplidar {form:x}": parser for form, parser in PARSERS.items()},
    "scip": lambda: ScipParser(parse_parameters(Hokuyo.parameters), "lidar"),
    "sick a": lambda: SickParser("lidar"),
    "sick b": lambda: SickParser("lidar"),
}


def test_the_scip_and_rplidar_documents():
    assert parse_scan(b"MD0000000001000\n99b\n00000\n1DhM", 1).tolist() == [5432]
    assert request(0xF0, (660).to_bytes(2, "little")) == bytes.fromhex("a5f0029402c1")


def test_the_packet_in_the_ld19s_manual():
    packet = "542C6808AB7EE000E4DC00E2D900E5D500E3D300E4D000E9CD00E4CA00E2C700E9C500E5C200E5C000E5BE823A1A50"
    ((degrees, metres, _),) = LdrobotParser().samples(bytes.fromhex(packet))
    assert (*degrees[[0, -1]], *metres[[0, -1]]) == pytest.approx((324.27, 334.7, 0.224, 0.192))


def test_the_worked_example_in_ydlidars_protocol():
    assert YdlidarParser().packets(bytes.fromhex("AA55010153AE53AEAB540000"))
    words = np.array([0x55AA, 0x2800, 0x6FE5, 0x79BD, 0, 4000, *[0] * 38, 32000], "<u2")
    words[4] = np.bitwise_xor.reduce(words)
    ((degrees, metres, correction),) = YdlidarParser().samples(words.tobytes())
    assert (*(degrees + correction)[[0, -1]], *metres[[0, -1]]) == pytest.approx((217.0178, 235.6326, 1, 8), abs=0.01)


def test_a_tims_header():
    head = "1 1 107375C 0 0 E784 E789 3D611E4A 3D612D1F 0 0 1 0 0 5DC 36 0 1 DIST1 3F800000 00000000 FFF92230 2710"
    (scan,) = SickParser("lidar").feed(f"\x02sSN LMDscandata {head} 2 1B8 1B3 0 0 1 B not defined 0 0 0\x03".encode())
    assert (math.degrees(scan.angle_min), 1 / scan.time_increment, *scan.ranges) == pytest.approx(
        (-135, 5400, 0.44, 0.435)
    )


@functools.cache
def packets(name):
    """Three turns or so, from an emulator that is not plugged in."""
    maker, _, form = name.partition(" ")
    kind = {"ldrobot": Ld19, "ydlidar": YdlidarX4, "rplidar": Rplidar, "scip": Hokuyo, "sick": Tim}[maker]
    device, sent = kind(None, World(load_scenario("lab")), plug=lambda: None, sent=1, binary=form == "b"), []
    if maker == "scip":
        vars(device).update(request=b"MD0044072501000", is_measuring=lambda: True, stream=sent.append)
        device.tell()
        return sent * 3
    if maker == "rplidar":
        device.form, (_, device.count, device.per_turn) = int(form, 16), Rplidar.FORMS[int(form, 16)]
    return [device.packet(k) for k in range(3 if maker == "sick" else 4 * device.per_turn // device.count)]


def ranges_in(parser, chunks):
    return [getattr(scan, "ranges", scan) for chunk in chunks for scan in parser.feed(chunk)]


@pytest.mark.parametrize("name", NEW)
@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 300), st.binary(max_size=40)), max_size=4), st.integers(50, 999)
)
def test_any_damage_gives_sweeps_or_a_reason_and_is_got_over(name, splices, size):
    parser, data = NEW[name](), b"".join(packets(name))
    for at, cut, junk in splices:
        data = data[: int(at * len(data))] + junk + data[int(at * len(data)) + cut :]
    try:
        found = ranges_in(parser, (data[at : at + size] for at in range(0, len(data), size)))
    except DeviceError as error:
        assert "it reports" in str(error)
        return
    assert all(np.isfinite(ranges).all() and ranges.min() >= 0 for ranges in found)
    assert np.array_equal(ranges_in(parser, packets(name))[-1], ranges_in(NEW[name](), packets(name))[-1])


@pytest.mark.parametrize("name", NEW)
def test_noise_and_endless_headers_give_nothing_and_are_not_kept(name):
    parser, rng, start = NEW[name](), np.random.default_rng(0), packets(name)[1][:24]
    noise = (rng.bytes(4096) for _ in range(20))
    assert not ranges_in(parser, itertools.chain(noise, [start * 40] * 20, [b"1" * 40_000] * 2))
    assert len(parser._data) <= 65536


@pytest.mark.parametrize("form", ["82", "85", "86"])
def test_a_lost_capsule_does_not_stretch_the_one_before(form):
    whole = packets(f"rplidar {form}")
    at = 3 * len(whole) // 8
    good, torn = (ranges_in(NEW[f"rplidar {form}"](), part)[1] for part in (whole, whole[:at] + whole[at + 1 :]))
    assert 0.8 < np.count_nonzero(torn) / np.count_nonzero(good) < 1
    assert np.array_equal(torn[torn > 0], good[torn > 0])


@given(st.lists(st.binary(max_size=12) | st.sampled_from(Hokuyo.parameters), max_size=12))
def test_any_reply_to_pp_gives_parameters_or_a_reason(lines):
    if set(lines) >= set(Hokuyo.parameters):
        assert len(parse_parameters(lines)) == 7
    else:
        with pytest.raises(DeviceError, match="damaged"):
            parse_parameters(lines)


def test_noise_is_no_protocol():
    noise = np.random.default_rng(0).bytes(100_000)
    assert not [name for name, protocol in (LASERS | TALKERS).items() if protocol.is_heard(noise)]


def in_pieces(name):
    """Return a real laser's bytes, as a port would give them."""
    data = real_data(f"captures/{name}.bin").read_bytes()
    return [data[start : start + 97] for start in range(0, len(data), 97)]


@pytest.mark.parametrize(("name", "count"), [("sick_tim781s_colab", 8), ("sick_tim571_colaa", 1)])
def test_a_real_sicks_bytes(name, count):
    parser = SickParser("lidar")
    scans = [scan for piece in in_pieces(name) for scan in parser.feed(piece)]
    assert [(len(scan.ranges), round(math.degrees(scan.angle_min))) for scan in scans] == [(811, -135)] * count
    assert all(0.2 < np.median(scan.ranges) < 10 for scan in scans)


@pytest.mark.parametrize(("name", "kind", "count"), [("ydlidar_x4", YdlidarParser, 27), ("ld06", LdrobotParser, 23)])
def test_a_real_spinning_lasers_bytes(name, kind, count):
    parser = kind()
    sweeps = [sweep for piece in in_pieces(name) for sweep in parser.feed(piece)]
    assert (len(sweeps), parser.skipped) == (count, 0)
    assert all(0.1 < np.median(sweep[sweep > 0]) < 10 for sweep in sweeps[1:])
