"""Localizes by laser among people, with the dynamic localizability matrix, and recovers when lost."""

from wayfix.laser.dlm import Dlm, DlmSettings
from wayfix.runtime.laser_localizer import LaserLocalizer


class Operator(LaserLocalizer):
    settings: DlmSettings

    def setup(self) -> None:
        self.method = Dlm(self.site.grid, self.settings, self.rng)


if __name__ == "__main__":
    Operator.run()
