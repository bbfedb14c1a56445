"""Matches an RGB-D frame's SIFT features to the site's landmarks, and gives their ranges and bearings."""

import logging

from pydantic import Field

import wayfix
from wayfix import ColourImage, DepthImage, Estimate, Sightings
from wayfix.library import RgbdFrames, find_features, optical_to_base, place, polar, rooted, spread_out

log = logging.getLogger("wayfix.sightings")


class Settings(wayfix.Settings):
    max_rate: float = Field(10.0, gt=0)
    """Frames a second that are looked at."""
    most: int = Field(6, ge=1)
    """Landmarks that are given of each frame."""


class Operator(wayfix.Operator):
    inputs = {"colour": ColourImage, "depth": DepthImage, "hint": Estimate}
    outputs = {"sightings": Sightings}
    layers = ("features",)
    settings: Settings

    def setup(self) -> None:
        self.frames = RgbdFrames(self.robot)
        self.looked = -1e9
        self.layer = self.site.features if "features" in self.site.files else None
        if self.layer:
            self.roots = rooted(self.layer.descriptors)
        else:
            log.info("The site has no features.npz, so `sightings` is idle. `wayfix map landmarks` builds one.")

    def on_hint(self, hint: Estimate) -> None:
        """The hint only says which floor's landmarks to look for."""

    def on_other(self, port: str, image: ColourImage | DepthImage) -> None:
        if self.layer:
            self.frames.add(image)

    def settle(self, stamp: int) -> None:
        frame = self.frames.take()
        if not (frame and self.layer) or abs(self.now() - self.looked) < 0.95 / self.settings.max_rate:
            return
        self.looked = self.now()
        features = find_features(*frame)
        if placing := place(features, self.layer.points, self.roots, self.rng):
            ranges, bearings = polar(features.points[placing.features], optical_to_base(self.frames.mount()))
            chosen = spread_out(bearings, self.settings.most)
            ids = tuple(self.layer.ids[i] for i in placing.landmarks[chosen])
            self.send("sightings", Sightings(frame[1].stamp, ids, ranges[chosen], bearings[chosen]))


if __name__ == "__main__":
    Operator.run()
