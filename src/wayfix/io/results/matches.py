"""matches.jpg: a sheet of pictures from all over a drive, with the mapped points that were found in each."""

from pathlib import Path

import cv2
import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.messages import SECOND, PictureMatches

MATCHES = "matches.jpg"
COLUMNS = 3
PICTURES = 4 * COLUMNS
JPEG_QUALITY = 80

# Blue, green and red.
FOUND_COLOUR = (120, 220, 40)
MISSED_COLOUR = (30, 150, 240)
TEXT_COLOUR = (255, 255, 255)


class MatchSheet:
    """Keeps an even sample of the messages, however many come. With none, there is no file."""

    def __init__(self) -> None:
        self._kept: list[PictureMatches] = []
        self._stride = 1
        self._count = 0

    def add(self, matches: PictureMatches) -> None:
        if self._count % self._stride == 0:
            self._kept.append(matches)
        self._count += 1
        if len(self._kept) > 2 * PICTURES:
            self._kept = self._kept[::2]
            self._stride *= 2

    def write(self, folder: Path) -> None:
        if not self._kept:
            return
        chosen = np.unique(np.linspace(0, len(self._kept) - 1, PICTURES).round().astype(int))
        pictures = [draw_matches(self._kept[index], self._kept[0].stamp) for index in chosen]
        height, width = pictures[0].shape[:2]
        tiles = [cv2.resize(picture, (width, height)) for picture in pictures]
        tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % COLUMNS)
        sheet = np.vstack([np.hstack(tiles[first : first + COLUMNS]) for first in range(0, len(tiles), COLUMNS)])
        _, jpeg = cv2.imencode(".jpg", sheet, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
        (folder / MATCHES).write_bytes(jpeg.tobytes())


def draw_matches(matches: PictureMatches, first_stamp: int) -> Bytes:
    """Return the picture in BGR, with its points and a caption."""
    picture = np.asarray(cv2.imdecode(matches.jpeg, cv2.IMREAD_COLOR), np.uint8)
    for pixel in matches.missed.round().astype(int).tolist():
        cv2.circle(picture, pixel, 2, MISSED_COLOUR, 1, cv2.LINE_AA)
    for pixel in matches.found.round().astype(int).tolist():
        cv2.circle(picture, pixel, 3, FOUND_COLOUR, -1, cv2.LINE_AA)
    caption = f"{(matches.stamp - first_stamp) / SECOND:.0f} s, {matches.status}, {len(matches.found)} points"
    picture[:20] //= 3
    cv2.putText(picture, caption, (6, 14), cv2.FONT_HERSHEY_SIMPLEX, 0.45, TEXT_COLOUR, 1, cv2.LINE_AA)
    return picture
