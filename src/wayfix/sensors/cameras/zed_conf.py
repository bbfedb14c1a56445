"""A ZED's factory calibration: SN<serial>.conf."""

import configparser
import math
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
REMEDY = "Use the SN<serial>.conf that Stereolabs gives for this camera."


def read_zed_conf(path: Path) -> list[Rig]:
    """A rig for each resolution in the file."""
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#",))
    try:
        lines = [line.strip() for line in read_text(path).splitlines()]
        titles = next((number for number, line in enumerate(lines) if line.startswith("[") or "=" in line), 0)
        parser.read_string("\n" * titles + "\n".join(lines[titles:]))
    except configparser.Error as error:
        line = getattr(error, "lineno", None) or getattr(error, "errors", [("?",)])[0][0]
        raise InputError(path, "expected [SECTION] or a new key=value", REMEDY, f"line {line}") from None
    sections = {name.upper(): parser[name] for name in parser.sections()}

    def number(section: str, key: str, default: float | None = None) -> float:
        text = sections[section].get(key) if section in sections else None
        if text is None and default is not None:
            return default
        try:
            value = float(with_point(text or ""))  # the SDK writes decimal commas in some locales
        except ValueError:
            value = math.nan
        if not abs(value) < 1e6 or (key in ("fx", "fy") and value <= 0):
            cause = "it is missing" if text is None else f"'{text}' is not a usable number"
            raise InputError(path, cause, REMEDY, f"[{section}] {key}")
        return value

    def lens(section: str) -> tuple[Floats, Floats]:
        matrix = Pinhole(*(number(section, key) for key in ("fx", "fy", "cx", "cy"))).matrix()
        return matrix, np.array([number(section, key, 0.0) for key in ("k1", "k2", "p1", "p2", "k3")])

    baseline, rigs = number("STEREO", "Baseline") / 1000, []
    check_baseline(path, baseline, ZED_BASELINE)
    for name, size in SIZES.items():
        if f"LEFT_CAM_{name}" in sections:
            turn = np.array([number("STEREO", f"{key}_{name}", 0.0) for key in ("RX", "CV", "RZ")])
            offsets = [number("STEREO", f"{key}_{name}", number("STEREO", key, 0.0)) / 1000 for key in ("TY", "TZ")]
            lenses = [lens(f"{side}_CAM_{name}") for side in ("LEFT", "RIGHT")]
            rigs.append(
                Rig.from_extrinsics(path, size, lenses, cv2.Rodrigues(turn)[0], np.array([-baseline, *offsets]))
            )
    if not rigs:
        raise InputError(path, "it has no section such as [LEFT_CAM_HD]", REMEDY)
    return rigs
