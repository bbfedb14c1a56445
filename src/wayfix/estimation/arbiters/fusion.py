"""Give the estimator's pose, where it knows clearly more than any one localizer."""

import numpy as np

from wayfix.core.messages import Estimate
from wayfix.core.reliability import expected_error
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings
from wayfix.estimation.fusion.policies import PolicySettings, policy_of

SURER = 0.5  # the share of a localizer's error that a gain must leave, as stated errors are off by up to twice


class FusionSettings(PolicySettings, SwitchSettings):
    pass


class Fusion(Switch):
    def __init__(self, settings: FusionSettings, start: Estimate, rng: np.random.Generator | None = None) -> None:
        """Nothing in it is random."""
        super().__init__(settings, start)
        self.penalty, self._is_baseline = 0.0, not policy_of(settings).doubts

    def choose(self, followed: Estimate | None, fused: Estimate) -> Estimate:
        """A localizer knows more of its sensor than evidence can carry, so a slight gain on paper is none."""
        if followed and expected_error(fused.covariance) < SURER * expected_error(followed.covariance):
            return fused
        return fused if self._is_baseline else super().choose(followed, fused)
