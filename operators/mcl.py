"""Localizes by laser with classic adaptive Monte Carlo localization."""

from wayfix.laser.mcl import Mcl, MclSettings
from wayfix.runtime.laser_localizer import LaserLocalizer


class Operator(LaserLocalizer):
    settings: MclSettings

    def setup(self) -> None:
        self.method = Mcl(self.site.grid, self.settings, self.rng)


if __name__ == "__main__":
    Operator.run()
