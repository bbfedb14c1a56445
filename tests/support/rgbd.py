"""The real RGB-D frames."""

import numpy as np
from pypcd4 import PointCloud

from wayfix import ColourImage, DepthImage
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.cameras.pinhole import Pinhole


def frames(folder):
    messages = (message for _, message in open_recording(folder).messages())
    return zip(messages, messages, strict=True)


def organised_cloud(path):
    cloud, camera = PointCloud.from_path(path).pc_data.reshape(480, 640), Pinhole(525.0, 525.0, 319.5, 239.5)
    bgr = cloud["rgba"].copy().view(np.uint8).reshape(480, 640, 4)[..., :3].copy()
    depth = np.nan_to_num(1000 * cloud["z"]).astype(np.uint16)
    return camera.image(ColourImage, 0, bgr, "bgr8"), camera.image(DepthImage, 0, depth, "mono16")
