"""Textures for walls, floor, ceiling and people, drawn from a random generator."""

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats

TEXEL = 0.01  # m
WALL_HEIGHT = 2.6
PERSON_WIDTH = 0.7  # m, of the card that a person is drawn on
PERSON_HEIGHT = 1.9  # m
GAITS = 4  # drawings of each person


def mottle(shape: tuple[int, int], rng: np.random.Generator, grains: tuple[int, ...]) -> Floats:
    """Noise of unit spread, with blotches of these sizes in texels."""
    total = np.zeros(shape, np.float32)
    for grain in grains:
        coarse = rng.standard_normal((shape[0] // grain + 2, shape[1] // grain + 2), np.float32)
        total += cv2.resize(coarse, None, fx=grain, fy=grain, interpolation=cv2.INTER_CUBIC)[: shape[0], : shape[1]]
    return np.asarray(total / len(grains) ** 0.5)


def wall(length: float, shade: float, blank: bool, rng: np.random.Generator) -> Floats:
    """Rows from the top. Door frames and posters have vertical edges that are not corners of the map."""
    rows = round(WALL_HEIGHT / TEXEL)
    columns = max(round(length / TEXEL), 2)
    grey = shade + (0.5 if blank else 9.0) * mottle((rows, columns), rng, (4, 12, 40))
    grey[-10:] = 70  # the skirting board
    at = int(rng.integers(25, 150))
    while at + 130 < columns:
        if rng.random() < (0.25 if blank else 0.4):
            grey[-210:, at : at + 104] = rng.uniform(40, 80)
            grey[-203:, at + 7 : at + 97] = rng.uniform(90, 200) + 2 * mottle((203, 90), rng, (30,))
            grey[-105:-100, at + 13 : at + 25] = 30
        elif not blank:
            height, width, top = (int(value) for value in rng.integers((50, 45, 60), (100, 100, 110)))
            print_ = rng.uniform(60, 200) + 45 * np.sign(mottle((height, width), rng, (5, 15)))
            grey[top : top + height, at : at + width] = print_
        at += 104 + int(rng.integers(60, 250))
    return grey


def tiles(shade: float, roughness: float, rng: np.random.Generator) -> Floats:
    """A square of 512 texels that repeats: floor or ceiling."""
    grey = shade + roughness * mottle((512, 512), rng, (3, 10, 40))
    grey[::64] -= 25
    grey[:, ::64] -= 25
    return grey


def person(rng: np.random.Generator) -> list[tuple[Floats, Bytes]]:
    """Grey values and an outline for each phase of the gait."""
    shape = (round(PERSON_HEIGHT / TEXEL), round(PERSON_WIDTH / TEXEL))
    height = rng.uniform(1.55, 1.88)

    def at(across: float, up: float) -> tuple[int, int]:
        """From metres off the centre line and a share of the height."""
        return round(shape[1] / 2 + across / TEXEL), round(shape[0] - up * height / TEXEL)

    grey = rng.uniform(30, 110) + 20 * mottle(shape, rng, (3, 8))
    shirt = np.s_[at(0, 0.86)[1] : at(0, 0.48)[1]]
    grey[shirt] = rng.uniform(50, 200) + 40 * mottle(shape, rng, (3, 7))[shirt]
    grey[: shirt.start] = rng.uniform(80, 190)
    grey[: at(0, 0.96)[1]] = rng.uniform(20, 90)
    drawings = []
    for swing in np.linspace(0, 1, GAITS):
        outline = np.zeros(shape, np.uint8)
        cv2.ellipse(outline, at(0, 0.935), (9, 11), 0, 0, 360, 1, -1)
        cv2.line(outline, at(0, 0.9), at(0, 0.8), 1, 9)
        cv2.fillConvexPoly(outline, np.array([at(-0.19, 0.83), at(0.19, 0.83), at(0.16, 0.47), at(-0.16, 0.47)]), 1)
        for side in (-1, 1):
            cv2.line(outline, at(side * 0.08, 0.47), at(side * (0.09 + 0.13 * swing), 0.02), 1, 14)
            cv2.line(outline, at(side * 0.19, 0.8), at(side * (0.23 + 0.05 * swing), 0.47), 1, 8)
        drawings.append((grey, outline))
    return drawings
