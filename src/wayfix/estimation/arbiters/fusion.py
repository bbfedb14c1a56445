"""Give the estimator's pose, where it knows clearly more than any one localizer."""

import numpy as np

from wayfix.core.messages import Estimate
from wayfix.core.reliability import expected_error
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings
from wayfix.estimation.fusion.policies import PolicySettings, policy_of

MAX_ERROR_RATIO = 0.5  # Stated errors are off by up to twice, so the fused pose is used only if it halves the error.


class FusionSettings(PolicySettings, SwitchSettings):
    pass


class Fusion(Switch):
    def __init__(self, settings: FusionSettings, start: Estimate, rng: np.random.Generator | None = None) -> None:
        """Nothing in it is random, so `rng` is not used."""
        super().__init__(settings, start)
        self.penalty = 0.0
        self._is_baseline = not policy_of(settings).doubts

    def choose(self, followed: Estimate | None, fused: Estimate) -> Estimate:
        """Prefer the localizer's pose to one that is only a little surer, as it knows more than its evidence says."""
        if self._is_baseline:
            return fused
        if not followed or followed.anchor:
            return super().choose(followed, fused)
        if expected_error(fused.covariance) < MAX_ERROR_RATIO * expected_error(followed.covariance):
            return fused
        return super().choose(followed, fused)
