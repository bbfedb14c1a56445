"""Localizes by laser with classic adaptive Monte Carlo localization."""

from wayfix.library import LaserLocalizer, Mcl, MclSettings


class Operator(LaserLocalizer):
    settings: MclSettings

    def setup(self) -> None:
        self.method = Mcl(self.site.grid, self.settings, self.rng)


if __name__ == "__main__":
    Operator.run()
