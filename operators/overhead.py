"""Localizes by any number of fixed cameras that see a coloured disc on the robot: the mount `mark` in robot.yaml."""

import logging

from wayfix import Evidence, EvidenceLocalizer, InputError, OverheadImage
from wayfix.library import MARK, MarkSettings, Sighting, View, calibrate, find_marks

log = logging.getLogger("wayfix.overhead")

LASTS = 0.5  # s for which a camera's error is much the same


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"*": OverheadImage}
    layers = ("cameras",)
    settings: MarkSettings

    def setup(self) -> None:
        self.views = {} if self.is_idle() else {name: self.view_of(name) for name in self.site.cameras}
        self.mark = self.robot.mount(MARK) if self.views else None

    def view_of(self, name: str) -> View:
        try:
            return calibrate(self.site.cameras[name])
        except ValueError as error:
            remedy = "Give each point as [column, row, x, y], spread over the picture."
            raise InputError(self.site.file("cameras"), str(error), remedy, f"cameras.{name}") from None

    def on_other(self, port: str, image: OverheadImage) -> None:
        view = self.views.get(name := (image.sensor or port).lower())
        if not self.mark:
            return
        if not view or image.pixels.ndim != 3:
            log.warning(
                f"The camera {name} {'is not in colour' if view else 'is not in cameras.yaml'}: it is not used."
            )
        elif marks := find_marks(image, view, self.mark.z, self.settings):
            evidence = Evidence.either([mark.evidence for mark in marks]).of((self.mark.x, self.mark.y, 0.0), LASTS)
            self.observe(image.stamp, evidence, self.reliability(view, marks[0], self.mark.z))

    def reliability(self, view: View, mark: Sighting, height: float) -> float:
        paper = self.settings.reliability == "paper"
        return view.paper_reliability(mark.pixel, height, self.settings.pixel_error) if paper else 1.0


if __name__ == "__main__":
    Operator.run()
