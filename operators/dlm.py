"""Localizes by laser among people, with the dynamic localizability matrix, and recovers when lost."""

from wayfix.library import Dlm, DlmSettings, LaserLocalizer


class Operator(LaserLocalizer):
    settings: DlmSettings

    def setup(self) -> None:
        self.method = Dlm(self.site.grid, self.settings, self.rng)


if __name__ == "__main__":
    Operator.run()
