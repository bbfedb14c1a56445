"""Finding tags in a picture: AprilTags by the AprilTag 3 library, and ArUco by OpenCV."""

import ctypes
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
import pyapriltags

from wayfix.core.arrays import Bytes, Floats
from wayfix.site.markers import APRILTAGS, ARUCO, TagId

SEARCHED_WIDTH = 672  # pixels. Squares are looked for at about this size, and their edges refined at the full one.
# With two, as the library has it, its table for tagStandard41h12 takes 150 MB, and a small family gives false tags.
CORRECTED_BITS = 1
UNCORRECTED_FAMILIES = "tag16h5", "tagCircle21h7"
SHARPENING = 0.25  # of a tag's bits before they are read, which is the library's own default
MIN_MARGIN = 15.0  # grey levels between a tag's bits and their threshold. Less is mostly noise that happens to decode.
# Grey levels within which a patch counts as flat. At the library's own 5, it traces a plain wall's noise, at four times
# the cost.
MIN_CONTRAST = 25
BORDER = 2  # pixels. A corner that is nearer to the picture's edge may be that of a square which is cut off.


class Detection(NamedTuple):
    tag: TagId
    corners: Floats
    """Four pixels, anticlockwise as they are seen."""


class TagDetector:
    def __init__(self, families: Collection[str]) -> None:
        apriltags = [family for family in APRILTAGS if family in families]
        self._apriltags = _apriltag_detector(apriltags) if apriltags else None
        self._arucos = {family: _aruco_detector(family) for family in ARUCO if family in families}

    def detect(self, grey: Bytes) -> list[Detection]:
        height, width = grey.shape
        found = [*self._find_apriltags(grey), *self._find_arucos(grey)]
        limits = np.array([width, height]) - 1 - BORDER
        return [each for each in found if ((each.corners >= BORDER) & (each.corners <= limits)).all()]

    def _find_apriltags(self, grey: Bytes) -> Iterator[Detection]:
        detector = self._apriltags
        if not detector or min(grey.shape) < 4 * BORDER + 8:
            return
        detector.tag_detector_ptr.contents.quad_decimate = float(max(round(grey.shape[1] / SEARCHED_WIDTH), 1))
        for each in detector.detect(grey):
            if each.decision_margin > MIN_MARGIN:
                # Its pixels have their centres at a half.
                yield Detection(TagId(each.tag_family.decode(), each.tag_id), each.corners - 0.5)

    def _find_arucos(self, grey: Bytes) -> Iterator[Detection]:
        for family, detector in self._arucos.items():
            squares, numbers, _ = detector.detectMarkers(grey)
            for corners, number in zip(squares, () if numbers is None else numbers.ravel().tolist(), strict=True):
                yield Detection(TagId(family, number), corners.reshape(4, 2)[::-1].astype(float))


class Pattern(NamedTuple):
    """A tag as it is printed."""

    is_black: Bytes
    """For each of its cells, row by row from the top."""
    square: int
    """The cells along the side of the square whose corners are found."""


def pattern_of(tag: TagId) -> Pattern:
    if tag.family in ARUCO:
        dictionary = _aruco_dictionary(tag.family)
        side = dictionary.markerSize + 2
        return Pattern(np.pad(cv2.aruco.generateImageMarker(dictionary, tag.number, side) == 0, 1), side)

    detector = _apriltag_detector([tag.family])
    family = detector.tag_families[tag.family]
    detector.libc.apriltag_to_image.restype = ctypes.POINTER(_Picture)
    picture = detector.libc.apriltag_to_image(family, tag.number)
    try:
        drawn = picture.contents
        pixels = np.ctypeslib.as_array(drawn.pixels, (drawn.height, drawn.stride))
        return Pattern(pixels[:, : drawn.width] == 0, family.contents.width_at_border)
    finally:
        detector.libc.image_u8_destroy(picture)


class _Picture(ctypes.Structure):
    """The AprilTag library's `image_u8_t`."""

    _fields_ = (
        ("width", ctypes.c_int),
        ("height", ctypes.c_int),
        ("stride", ctypes.c_int),
        ("pixels", ctypes.POINTER(ctypes.c_uint8)),
    )


class _Thresholds(ctypes.Structure):
    """The library's `apriltag_quad_thresh_params`, which follow the fields that the binding knows."""

    _fields_ = (
        ("min_cluster_pixels", ctypes.c_int),
        ("max_nmaxima", ctypes.c_int),
        ("critical_rad", ctypes.c_float),
        ("cos_critical_rad", ctypes.c_float),
        ("max_line_fit_mse", ctypes.c_float),
        ("min_white_black_diff", ctypes.c_int),
    )


def _ignore_flat_patches(detector: Any) -> None:
    """Set the least contrast, unless another version of the library does not have its defaults in this place."""
    fields = detector.tag_detector_ptr.contents
    thresholds = _Thresholds.from_address(ctypes.addressof(fields) + type(fields).debug.offset + 4)
    if (thresholds.max_nmaxima, thresholds.max_line_fit_mse, thresholds.min_white_black_diff) == (10, 10.0, 5):
        thresholds.min_white_black_diff = MIN_CONTRAST


def _apriltag_detector(families: list[str]) -> Any:
    """Add the families by hand, as the binding's own way takes no number of bits to correct."""
    detector: Any = pyapriltags.Detector(families="")
    detector.tag_detector_ptr.contents.decode_sharpening = SHARPENING  # which the binding would round to zero
    _ignore_flat_patches(detector)
    for name in families:
        family = getattr(detector.libc, f"{name}_create")()
        detector.tag_families[name] = family
        bits = 0 if name in UNCORRECTED_FAMILIES else CORRECTED_BITS
        detector.libc.apriltag_detector_add_family_bits(detector.tag_detector_ptr, family, bits)
    return detector


def _aruco_dictionary(family: str) -> Any:
    kind = family.removeprefix("aruco").upper()
    return cv2.aruco.getPredefinedDictionary(
        cv2.aruco.DICT_ARUCO_ORIGINAL if kind == "ORIGINAL" else getattr(cv2.aruco, f"DICT_{kind}_1000")
    )


def _aruco_detector(family: str) -> Any:
    parameters = cv2.aruco.DetectorParameters()
    parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    return cv2.aruco.ArucoDetector(_aruco_dictionary(family), parameters)
