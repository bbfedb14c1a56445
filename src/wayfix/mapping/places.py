"""`wayfix map places`."""

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.messages import ColourImage
from wayfix.mapping.drive import Drive, on_floor
from wayfix.sensors.cameras.sift import find_sift
from wayfix.sensors.places.recognition import map_places
from wayfix.site.places import PlaceLayer

SPACING, FEWEST = 0.4, 200  # m between pictures; features in all


def build_places(drive: Drive, spacing: float = SPACING) -> PlaceLayer:
    frames = [(find_sift(image)[1], on_floor(camera)) for image, camera in drive.frames(ColourImage, spacing)]
    descriptors, poses = zip(*frames, strict=True)
    if sum(map(len, descriptors)) < FEWEST or len(poses) < 5:
        raise InputError(
            drive.name, f"its {len(poses)} places show too little", "Record a longer drive, in good light."
        )
    return map_places(descriptors, np.array(poses), np.random.default_rng(0))
