"""An arbiter: fuses the localizers' evidence, each by the probability that its sensor is healthy."""

from wayfix import Estimate
from wayfix.library import Arbiter, Fusion, FusionSettings


class Operator(Arbiter):
    settings: FusionSettings

    def make(self, start: Estimate) -> Fusion:
        return Fusion(self.settings, start, self.rng)


if __name__ == "__main__":
    Operator.run()
