"""Recognises the place in a picture. It abstains where nothing is similar, and finds a robot that has no pose."""

from pydantic import Field

from wayfix import ColourImage, EvidenceLocalizer
from wayfix.library import RGBD, Mount, OdometryNoise, Recogniser, find_sift

LASTS = 1.0  # s for which the same pictures match, and are off in the same way


class Settings(OdometryNoise):
    max_rate: float = Field(2.0, gt=0)
    """Pictures a second that are looked up."""


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"colour": ColourImage}
    layers = ("places",)
    settings: Settings

    def setup(self) -> None:
        self.recogniser = None if self.is_idle() else Recogniser(self.site.places)
        self.looked = -1e9

    def open(self) -> None:
        super().open()
        if self.recogniser and not self.replaying:
            self.recogniser.warm_up()

    def on_colour(self, image: ColourImage) -> None:
        if self.recogniser and abs(self.now() - self.looked) >= 0.95 / self.settings.max_rate:
            self.looked = self.now()
            mount = self.robot.mounts.get(image.sensor or RGBD, Mount())
            evidence = self.recogniser.evidence(find_sift(image)[1])
            self.observe(image.stamp, evidence.of((mount.x, mount.y, mount.yaw), LASTS))


if __name__ == "__main__":
    Operator.run()
