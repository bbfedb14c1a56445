"""What is beyond the stated limits is refused within a cap on memory and on processor time."""

import gzip
import resource
import struct

import numpy as np
import pytest

from support.command import wayfix
from wayfix import Scan
from wayfix.core.robot import Mount
from wayfix.sensors.laser.beams import to_beams

MAP = "image: map.img\nresolution: 0.05\norigin: [0, 0, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
IMAGES = {
    "pgm": (b"P5 30000 30000 255\n", "more than 400,000,000 pixels"),
    "png": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 30000, 30000), "more than"),
    "jpeg": (b"\xff\xd8\xff\xe0\0\2\xff\xc0\0\x11\x08" + struct.pack(">HH", 30000, 30000), "more than"),
    "bmp": (b"BM" + bytes(12) + struct.pack("<Iii", 40, 30000, -30000), "more than"),
    "small, in a huge file": (b"P5 10 10 255\n", "far larger"),
}
TEXTS = {
    "deep.yaml": (b"a: " + b"[" * 500_000, "32 levels"),
    "wide.yaml": (b"a: [\n" + b"1,\n" * 1_100_000 + b"]", "1,000,000 values"),
    "long.yaml": (b"# ......\n" * 1_000_000, "8,000,000 characters"),
    "line.clf": (b"FLASER 1" * 10_000_000, "longer than 1,000,000"),
    "beams.clf": (b"FLASER 2000000000 1 2 3\n", "up to 20,000"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


@pytest.mark.parametrize("kind", IMAGES)
def test_images(tmp_path, kind):
    (tmp_path / "map.yaml").write_text(MAP)
    with (tmp_path / "map.img").open("wb") as file:
        file.write(IMAGES[kind][0])
        file.truncate(3 << 30)  # sparse
    assert IMAGES[kind][1] in wayfix("info", tmp_path / "map.yaml", code=2, preexec_fn=capped).stderr


@pytest.mark.parametrize("name", TEXTS)
def test_texts(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(TEXTS[name][0], 1))
    assert TEXTS[name][1] in wayfix("info", tmp_path / name, code=2, preexec_fn=capped).stderr


def test_a_scan_from_anywhere(caplog):
    assert not len(to_beams(Scan(0, np.ones(20_001, np.float32), 0, 1e-4, 0, 9), Mount(), np.zeros(3)).ends)
    assert "20,000 beams" in caplog.text
