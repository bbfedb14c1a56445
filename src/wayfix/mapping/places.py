"""`wayfix map places`: the index of pictures in which `places` recognises where the robot is."""

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.messages import ColourImage
from wayfix.mapping.drive import Drive, on_floor
from wayfix.sensors.cameras.sift import find_sift
from wayfix.sensors.places.recognition import map_places
from wayfix.site.places import PlaceLayer

# The change of view between the pictures that are kept, in metres plus twice the radians. Neighbours still overlap.
PICTURE_SPACING = 0.4
# The fewest pictures that are worth telling apart.
MIN_PICTURES = 5
# The fewest features, in all pictures together, from which a vocabulary is learned.
MIN_FEATURES = 200


def build_places(drive: Drive, spacing: float = PICTURE_SPACING) -> PlaceLayer:
    """Index the pictures of a drive whose poses are known."""
    descriptors = []
    poses = []
    for image, camera in drive.frames(ColourImage, spacing):
        _, its_descriptors = find_sift(image)
        descriptors.append(its_descriptors)
        poses.append(on_floor(camera))
    feature_count = sum(len(each) for each in descriptors)
    if feature_count < MIN_FEATURES or len(poses) < MIN_PICTURES:
        cause = f"its {len(poses)} places show too little"
        raise InputError(drive.name, cause, "Record a longer drive, in good light.")
    return map_places(descriptors, np.array(poses), np.random.default_rng(0))
