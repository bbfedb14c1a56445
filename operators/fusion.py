"""An arbiter: lets the localizers vote on each other's evidence, and multiplies that of the survivors."""

from wayfix import Estimate
from wayfix.library import Arbiter, Fusion, FusionSettings


class Operator(Arbiter):
    settings: FusionSettings

    def make(self, start: Estimate) -> Fusion:
        return Fusion(self.settings, start, self.rng)


if __name__ == "__main__":
    Operator.run()
