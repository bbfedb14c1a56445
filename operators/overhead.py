"""Localizes by any number of fixed cameras that see a coloured disc on the robot: the mount `mark` in robot.yaml."""

import logging

from wayfix import Evidence, EvidenceLocalizer, InputError, OverheadImage
from wayfix.library import MARK, MarkSettings, Sighting, View, calibrate, find_marks

log = logging.getLogger("wayfix.overhead")

ERROR_TIME = 0.5  # s for which a camera's error stays much the same, so that more frames prove no more


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"*": OverheadImage}
    layers = ("cameras",)
    settings: MarkSettings

    def setup(self) -> None:
        self.views = {} if self.is_idle() else {name: self.view_of(name) for name in self.site.cameras}
        self.mark = self.robot.mount(MARK) if self.views else None

    def view_of(self, name: str) -> View:
        """Calibrate a camera of the site from its floor points."""
        try:
            return calibrate(self.site.cameras[name])
        except ValueError as error:
            remedy = "Give each point as [column, row, x, y], spread over the picture."
            raise InputError(self.site.file("cameras"), str(error), remedy, f"cameras.{name}") from None

    def on_other(self, port: str, image: OverheadImage) -> None:
        if not self.mark:
            return
        name = (image.sensor or port).lower()
        view = self.views.get(name)
        if not view or image.pixels.ndim != 3:
            cause = "is not in colour" if view else "is not in cameras.yaml"
            log.warning(f"The camera {name} {cause}: it is not used.")
            return
        sightings = find_marks(image, view, self.mark.z, self.settings)
        if sightings:
            of_mark = Evidence.either([sighting.evidence for sighting in sightings])
            of_base = of_mark.of((self.mark.x, self.mark.y, 0.0), ERROR_TIME)
            self.observe(image.stamp, of_base, self.reliability(view, sightings[0], self.mark.z))
        else:
            self.observe(image.stamp, Evidence())  # It abstains, so the arbiter knows that it may yet see the robot.

    def reliability(self, view: View, mark: Sighting, height: float) -> float:
        """Return the paper's factor on the reliability, or 1 if the calibrated covariance is to stand alone."""
        is_paper = self.settings.reliability == "paper"
        return view.paper_reliability(mark.pixel, height, self.settings.pixel_error) if is_paper else 1.0


if __name__ == "__main__":
    Operator.run()
