"""The `ceiling` node on a stream from loopback."""

import os
import time
from itertools import islice
from unittest import mock

import cv2
import numpy as np
import pytest

from support import ROOT
from support.emulators import Emulator
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

PICTURE = b"\0\0\1\xb6"  # starts each in an MPEG-4 stream


class Camera(Emulator):
    """Each frame is sent with the next one's start, by which a decoder knows it whole."""

    period = 0.04

    def tell(self):
        if self.master and self.pictures:
            self.times.append(time.time())
            self.write(self.pictures.pop(0) + PICTURE)


def film(folder):
    video = cv2.VideoWriter(str(folder / "film.avi"), cv2.VideoWriter.fourcc(*"FMP4"), 25, (64, 48))
    for k in range(250):
        pixels = np.random.default_rng(k).integers(0, 255, (48, 64, 3), np.uint8)  # which gives it a usual size
        pixels[:16, :16], pixels[:16, 16:32] = 16 * (k // 16), 16 * (k % 16)
        video.write(pixels)
    video.release()
    raw = cv2.VideoCapture(str(folder / "film.avi"), cv2.CAP_FFMPEG, [cv2.CAP_PROP_FORMAT, -1])
    head, first, *rest = b"".join(raw.read()[1].tobytes() for _ in range(250)).split(PICTURE)
    return [head + PICTURE + first, *rest]


def number_of(pixels):
    return 16 * round(pixels[4:12, 4:12].mean() / 16) + round(pixels[4:12, 20:28].mean() / 16)


def test_frames_are_not_held_back_and_the_latency_is_taken_off(tmp_path, monkeypatch):
    pictures, opened, capture = film(tmp_path), [], cv2.VideoCapture
    monkeypatch.setattr("cv2.VideoCapture", lambda *how: opened.append(capture(*how)) or opened[0])
    with mock.patch.dict(os.environ), Camera(None, None, pictures=pictures, times=[]) as camera:
        settings = {"device": camera.port, "latency": 1.0, "max_rate": 1000}
        frames = node_class(ROOT / "nodes" / "ceiling.py")(Placement("ceiling", settings)).read()
        images = [image for _, image in islice(filter(None, frames), 30)]
        assert opened[0].get(cv2.CAP_PROP_N_THREADS) == 1
    late = [image.stamp / 1e9 - camera.times[number_of(image.pixels)] for image in images[12:]]  # after a key frame
    assert np.median(late) == pytest.approx(-1.0, abs=0.035)
