import itertools
from datetime import UTC, datetime
from types import SimpleNamespace

import cv2
import numpy as np
import pyarrow as pa
import pytest

from support import ROOT
from wayfix import Odometry, Operator, StereoImage
from wayfix.core import se2
from wayfix.graph.scripts import node_class
from wayfix.runtime.dora.codec import pack, unpack
from wayfix.runtime.drivers.source import Source
from wayfix.runtime.placement import Placement

PIXELS = np.arange(4 * 6 * 3, dtype=np.uint8).reshape(4, 6, 3)


def test_pixels_are_not_copied():
    value, metadata = pack([StereoImage(2**60 + 1, PIXELS, "rgb8", fx=np.float64(5), baseline=0.1)])
    (image,) = unpack(StereoImage, {"value": value, "metadata": metadata})
    assert np.shares_memory(image.pixels, PIXELS)
    assert (image.stamp, image.pixels.shape, image.baseline, type(metadata["fx"])) == (2**60 + 1, (4, 6, 3), 0.1, float)


@pytest.mark.parametrize(
    ("encoding", "data"), [("bgr8", PIXELS.ravel()), ("png", cv2.imencode(".png", PIXELS)[1].ravel())]
)
@pytest.mark.parametrize("sent", [datetime.fromtimestamp(7, UTC), 7_000_000_000], ids=["by Dora", "by RealSense"])
def test_a_hub_cameras_frame(encoding, data, sent):
    metadata = {"width": 6, "height": 4, "encoding": encoding, "timestamp": sent}
    (image,) = unpack(StereoImage, {"value": pa.array(data), "metadata": metadata})
    assert np.array_equal(image.pixels, PIXELS)
    assert (image.stamp, image.fx) == (7_000_000_000, 0)


@pytest.mark.parametrize("encoding", ["bgr8", "jpeg", "yuv420"])
def test_an_undecodable_frame_is_reported_and_the_wheels_carry_on(caplog, encoding):
    vo = node_class(ROOT / "operators" / "stereo_vo.py")(Placement("vo", {}, {"wheels": "a/b", "stereo": "c/d"}))
    frame = pa.array(PIXELS.ravel()[:50]), {"width": 6, "height": 4, "encoding": encoding}
    arrivals = ("stereo", frame), ("wheels", pack([Odometry(0, se2.pose())]))
    assert vo._session.feed([{"type": "INPUT", "id": p, "value": v, "metadata": m} for p, (v, m) in arrivals], None)
    assert "not an image of 6 x 4" in caplog.text
    assert vo.wheels


def test_a_replayed_frame_that_dora_drops_is_sent_again():
    class Film(Source):
        def recording(self):
            return SimpleNamespace(
                messages=lambda: (("stereo", StereoImage(stamp, PIXELS, "rgb8")) for stamp in range(9))
            )

    class Viewer(Operator):
        inputs = {"stereo": StereoImage}

        def on_stereo(self, image):
            seen.append(image.stamp)

    def carry(port, value, metadata):
        if next(sends) not in (2, 9):
            event = {"type": "INPUT", "id": port, "value": value, "metadata": metadata}
            viewer._session.feed([event], lambda *_: answers.append({"type": "INPUT", "id": "viewer"}))

    seen, answers, sends = [], [], itertools.count()
    viewer = Viewer(
        Placement("viewer", {"lockstep": '{"inputs": ["stereo"]}'}, {"stereo": "film/stereo"}, frozenset(["ack"]))
    )
    env = {"speed": 0, "lockstep": '{"inputs": ["viewer"], "resent": ["stereo"]}'}
    dora = SimpleNamespace(
        send_output=carry, drain=list, next=lambda _: answers.pop() if answers else {"type": "ERROR"}
    )
    Film(Placement("film", env, {"viewer": "viewer/ack"}, frozenset(["stereo"])))._serve(dora)
    assert seen == list(range(9))
