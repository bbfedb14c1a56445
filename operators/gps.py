"""Localizes by satellite fixes. The antenna's place is the mount `gnss` in robot.yaml."""

import logging

from pydantic import Field

from wayfix import EvidenceLocalizer, GnssFix
from wayfix.library import USUAL_UERE, MapProjection, Mount, OdometryNoise

log = logging.getLogger("wayfix.gps")


class Settings(OdometryNoise):
    uere: float = Field(USUAL_UERE, gt=0)
    """Metres of error for each unit of HDOP, for a fix that has neither RTK nor an error of its own."""
    lasts: float = Field(10.0, ge=0)
    """Seconds for which the receiver repeats its error."""


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"gnss": GnssFix}
    layers = ("geo",)
    settings: Settings

    def setup(self) -> None:
        self.projection = None if self.is_idle() else MapProjection(self.site.geo)
        self.antenna = self.robot.mounts.get("gnss", Mount())

    def on_gnss(self, fix: GnssFix) -> None:
        if self.projection:
            evidence = self.projection.evidence(fix, self.settings.uere)
            if not evidence:
                log.warning(f"A fix at {fix.latitude:.4f}, {fix.longitude:.4f} is far from the origin in geo.yaml.")
            self.observe(fix.stamp, evidence.of((self.antenna.x, self.antenna.y, 0.0), self.settings.lasts))


if __name__ == "__main__":
    Operator.run()
