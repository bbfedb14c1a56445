"""Tags to print at their true size, as a PDF with one on each page."""

from collections.abc import Sequence

import numpy as np

from wayfix.sensors.markers.detector import pattern_of
from wayfix.site.markers import TagId

POINTS = 72 / 0.0254  # in a metre
A4 = 0.210, 0.297  # m. A page that a tag does not fit on is taken a size larger, until it does.
MARGIN = 0.005  # m that a printer leaves free
CAPTION_HEIGHT = 0.02  # m
FONT_SIZE = 10  # points


def tags_as_pdf(tags: Sequence[TagId], size: float) -> bytes:
    """`size` is the side in metres of the square whose corners are found."""
    first_page = 4  # the number of its object. Each page is followed by its content.
    kids = " ".join(f"{first_page + 2 * index} 0 R" for index in range(len(tags)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(tags)} >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for tag in tags:
        (width, height), content = _page(tag, size)
        box = f"/MediaBox [0 0 {width * POINTS:.2f} {height * POINTS:.2f}]"
        resources = "/Resources << /Font << /F1 3 0 R >> >>"
        objects.append(f"<< /Type /Page /Parent 2 0 R {box} {resources} /Contents {len(objects) + 2} 0 R >>")
        objects.append(f"<< /Length {len(content)} >>\nstream\n{content}\nendstream")
    return _document(objects).encode("ascii")


def _page(tag: TagId, size: float) -> tuple[tuple[float, float], str]:
    """Return a page's width and height, and what is drawn on it."""
    pattern = pattern_of(tag)
    cell = size / pattern.square
    side = cell * len(pattern.is_black)
    has_white_border = not pattern.is_black[0].any()
    inked = side - 2 * cell if has_white_border else side
    width, height = A4
    while width < max(side, inked + 2 * MARGIN):
        width, height = height, 2 * width

    left = (width - side) / 2
    top = (height + side) / 2
    squares = [
        _square(left + column * cell, top - (row + 1) * cell, cell)
        for row, column in np.argwhere(pattern.is_black).tolist()
    ]
    square = (
        "black square" if has_white_border else f"square of {pattern.square} x {pattern.square} cells in the middle"
    )
    caption = f"{tag}. Print at 100 %. The {square} must measure {1000 * size:g} mm."
    text = f"BT /F1 {FONT_SIZE} Tf {3 * MARGIN * POINTS:.1f} {CAPTION_HEIGHT * POINTS:.1f} Td ({caption}) Tj ET"
    return (width, height), "\n".join([*squares, "f", text])  # Filled as one, the squares show no seams.


def _document(objects: list[str]) -> str:
    text = "%PDF-1.6\n"
    offsets = []
    for number, content in enumerate(objects, 1):
        offsets.append(len(text))
        text += f"{number} 0 obj\n{content}\nendobj\n"
    index = "".join(f"{offset:010d} 00000 n \n" for offset in offsets)
    table = f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n{index}"
    return f"{text}{table}trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"


def _square(left: float, bottom: float, side: float) -> str:
    """Return the PDF path of a square, which is given in metres."""
    return " ".join(f"{length * POINTS:.3f}" for length in (left, bottom, side, side)) + " re"
