"""A ZED's factory calibration: SN<serial>.conf."""

import configparser
import math
import re
from pathlib import Path

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.text import read_text
from wayfix.core.numerals import with_point
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.cameras.rig import ZED_BASELINE, Rig, check_baseline

SIZES = {"2K": (2208, 1242), "FHD": (1920, 1080), "HD": (1280, 720), "VGA": (672, 376)}
ZED_X_SIZES = {"FHD1200": (1920, 1200), "SVGA": (960, 600)}
REMEDY = "Use the SN<serial>.conf that Stereolabs gives for this camera."
MAX_NUMBER = 1e6  # No length in pixels or millimetres comes near it.

# The distortion coefficients of the two lens models, in OpenCV's order.
FISHEYE = ("k1", "k2", "k3", "k4")
RATIONAL = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")

# The known sections and their keys, as patterns.
KEYS = {
    r"(LEFT|RIGHT)_CAM_\w+": r"[fc][xy]|k[1-6]|p[12]",
    r"(LEFT|RIGHT)_DISTO": r"k[1-6]|p[12]",
    r"STEREO": r"baseline|t[yz]|(t[yz]|rx|cv|rz)_\w+",
    r"MISC": r".*",
}


def read_zed_conf(path: Path) -> list[Rig]:
    """Read a rig for each resolution in the file."""
    conf = _Conf(path)
    baseline = conf.number("STEREO", "Baseline") / 1000
    check_baseline(path, baseline, ZED_BASELINE)
    sizes = {name: size for name, size in (SIZES | ZED_X_SIZES).items() if f"LEFT_CAM_{name}" in conf.sections}
    if not sizes:
        raise InputError(path, "it has no section such as [LEFT_CAM_HD]", REMEDY)
    rigs = [conf.rig(name, size, baseline) for name, size in sizes.items()]
    conf.refuse_the_unknown()
    return rigs


class _Conf:
    def __init__(self, path: Path) -> None:
        parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#",))
        try:
            lines = [line.strip() for line in read_text(path).splitlines()]
            # Lines before the first section or key are a title. Blank ones replace them, to keep the line numbers.
            first = next((number for number, line in enumerate(lines) if line.startswith("[") or "=" in line), 0)
            parser.read_string("\n" * first + "\n".join(lines[first:]))
        except configparser.Error as error:
            line = getattr(error, "lineno", None) or getattr(error, "errors", [("?",)])[0][0]
            raise InputError(path, "expected [SECTION] or a new key=value", REMEDY, f"line {line}") from None
        self.path = path
        self.sections = {name.upper(): dict(parser[name]) for name in parser.sections()}

    def number(self, section: str, key: str, default: float | None = None) -> float:
        text = self.sections.get(section, {}).get(key.lower())
        if text is None and default is not None:
            return default
        try:
            value = float(with_point(text or ""))  # the SDK writes decimal commas in some locales
        except ValueError:
            value = math.nan
        if not abs(value) < MAX_NUMBER or (key in ("fx", "fy") and value <= 0):
            cause = "it is missing" if text is None else f"'{text}' is not a usable number"
            raise InputError(self.path, cause, REMEDY, f"[{section}] {key}")
        return value

    def rig(self, name: str, size: tuple[int, int], baseline: float) -> Rig:
        turn = np.array([self.number("STEREO", f"{key}_{name}", 0.0) for key in ("RX", "CV", "RZ")])
        offsets = [self.number("STEREO", f"{key}_{name}", self.number("STEREO", key, 0.0)) for key in ("TY", "TZ")]
        left, fisheye = self._lens("LEFT", name)
        right, is_right_fisheye = self._lens("RIGHT", name)
        if fisheye != is_right_fisheye:
            raise InputError(self.path, "only one of the eyes is a fisheye", REMEDY, f"[RIGHT_CAM_{name}] k4")
        shift = np.array([-baseline, *np.divide(offsets, 1000)])
        return Rig.from_extrinsics(self.path, size, [left, right], cv2.Rodrigues(turn)[0], shift, fisheye)

    def refuse_the_unknown(self) -> None:
        for section, keys in self.sections.items():
            known = next((pattern for name, pattern in KEYS.items() if re.fullmatch(name, section)), "")
            if key := next((key for key in keys if not re.fullmatch(known, key)), None):
                remedy = "Check its spelling, or let the SDK read the file: `backend: sdk`."
                raise InputError(self.path, "wayfix does not know this key", remedy, f"[{section}] {key}")

    def _lens(self, side: str, name: str) -> tuple[tuple[Floats, Floats], bool]:
        """Return an eye's camera matrix and distortion, and whether it is a fisheye."""
        section = f"{side}_CAM_{name}"
        matrix = Pinhole(*(self.number(section, key) for key in ("fx", "fy", "cx", "cy"))).matrix()
        if any(self.number(f"{eye}_DISTO", key, 0.0) for eye in ("LEFT", "RIGHT") for key in RATIONAL):
            section = f"{side}_DISTO"  # which holds a finer model
            self.number(section, "k1")  # raises if only the other eye has one
        given = self.sections[section].keys()
        values = {key: self.number(section, key, 0.0) for key in RATIONAL}
        rational = not given.isdisjoint(("k5", "k6"))
        if values["k4"] and not rational and (values["p1"] or values["p2"]):
            cause = "k4 goes with k5 and k6, or in a fisheye without p1 and p2"
            raise InputError(self.path, cause, REMEDY, f"[{section}] k4")
        fisheye = "k4" in given and not rational and bool(values["k4"] or given.isdisjoint(("p1", "p2")))
        return (matrix, np.array([values[key] for key in (FISHEYE if fisheye else RATIONAL)])), fisheye
