"""The base class of localizers that only say what their sensor measured, and leave the filtering to the estimator."""

import dataclasses
import logging
from typing import ClassVar

from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, expected_error
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment, Odometer
from wayfix.runtime.operators.localizer import Localizer
from wayfix.runtime.placement import Placement

log = logging.getLogger(__name__)

SENSOR = "sensor"  # the name of the only sensor that its estimator has
MAX_PREDICTION_STEP = SECOND  # A longer way in one linearised step would miss how errors grow in turns.
BETTER_HINT_FACTOR = 3  # by which a hint's error must be smaller than that of a degraded pose, to replace it


class EvidenceLocalizer(Localizer):
    """Add your sensor to `inputs`, and call `observe` in its handler. The estimator makes the estimate."""

    inputs: ClassVar[dict[str, type[Message]]] = {"odometry": Odometry, "hint": Estimate, "reset": Reset}
    optional: ClassVar[tuple[str, ...]] = ("odometry",)

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        super().__init__(placement, opened=opened)
        self._running_odometer()
        self._estimator = Estimator(Odometer(OdometryNoise()).at(0), None, alone=True)
        self._predicted_to = 0  # the stamp that the estimator was last brought to

    def observe(self, stamp: int, evidence: Evidence, reliability: float = 1.0) -> None:
        """Update with the sensor's evidence on the pose at a stamp, and publish. `reliability` caps the estimate's."""
        if not evidence.is_sound:
            log.warning("Evidence with NaN, infinity or a negative variance in it is skipped.")
            return
        moment = self._advance_to(stamp)
        if evidence:
            self._estimator.add(SENSOR, moment, evidence)
        estimate = self.predict(stamp)
        if evidence or estimate.status is not Status.INITIALIZING:
            reliability = min(estimate.reliability, reliability)
            self.publish(dataclasses.replace(estimate, reliability=reliability, evidence=evidence))

    def predict(self, stamp: int) -> Estimate:
        """Return where this localizer's own filter has the base at a stamp, for a sensor that needs a first guess."""
        moment = self._advance_to(stamp)
        belief = self._estimator.belief(moment)
        if belief.is_faulty(SENSOR):
            return estimate_of(belief, stamp, self._placement.node_id, Status.DEGRADED, Cause.DISAGREEMENT)
        return estimate_of(belief, stamp, self._placement.node_id)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self._estimator = Estimator(self._running_odometer().at(self._predicted_to), (pose, covariance), alone=True)

    def forget(self) -> None:
        self._estimator = Estimator(self._running_odometer().at(self._predicted_to), None, alone=True)

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        if abs(odometry.stamp - self._predicted_to) > MAX_PREDICTION_STEP and not self.is_idle():
            self._last = self.predict(odometry.stamp)

    def _wants(self, hint: Estimate) -> bool:
        """Also take a hint that is far better than what this localizer has by dead reckoning."""
        if self._last and hint.status in BELIEVED:
            error = expected_error(self._last.covariance)
            if error > max(DEGRADED_ERROR, BETTER_HINT_FACTOR * expected_error(hint.covariance)):
                return True
        return super()._wants(hint)

    def _advance_to(self, stamp: int) -> Moment:
        """Take up any start pose or hint that is waiting, and return the odometry at a stamp."""
        self._predicted_to = stamp
        return self.moment_at(stamp)
