"""The base class of localizers that only say what their sensor measured."""

import dataclasses
import logging
from typing import ClassVar

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, expected_error
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment, Odometer
from wayfix.runtime.operators.localizer import Localizer
from wayfix.runtime.placement import Placement

log = logging.getLogger(__name__)

SENSOR = "sensor"


class EvidenceLocalizer(Localizer):
    """Add your sensor to `inputs`, and call `observe` in its handler. The estimator makes the estimate."""

    inputs: ClassVar[dict[str, type[Message]]] = {"odometry": Odometry, "hint": Estimate, "reset": Reset}
    optional: ClassVar[tuple[str, ...]] = ("odometry",)

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        super().__init__(placement, opened=opened)
        noise = OdometryNoise(**{name: value for name, value in self.settings if name in OdometryNoise.model_fields})
        self._odometer, self._observed = Odometer(noise, self._track), 0
        self._estimator = Estimator(Odometer(noise).at(0), None)

    def open(self) -> None:
        if self.is_idle():
            log.info(f"The site has no {' and no '.join(self.layers)} layer, so this localizer is idle.")

    def is_idle(self) -> bool:
        """Whether the site lacks a layer that it needs. On the robot it then runs, and says nothing."""
        return any(layer not in self.site.files for layer in self.layers)

    def observe(self, stamp: int, evidence: Evidence, reliability: float = 1.0) -> None:
        """Publish what the sensor says of the pose at a stamp. `reliability` caps the estimate's own."""
        if not evidence.is_sound:
            log.warning("Evidence with NaN, infinity or a negative variance in it is skipped.")
            return
        moment = self._reach(stamp)
        if evidence:
            self._estimator.add(SENSOR, moment, evidence)
        estimate = self.predict(stamp)
        if evidence or estimate.status is not Status.INITIALIZING:
            reliability = min(estimate.reliability, reliability)
            self.publish(dataclasses.replace(estimate, reliability=reliability, evidence=evidence))

    def predict(self, stamp: int) -> Estimate:
        """Where its own filter has the base at a stamp, for a sensor that needs a first guess."""
        moment = self._reach(stamp)
        belief = self._estimator.belief(moment)
        faulty = any(best.health.is_faulty(SENSOR) for best in belief.hypotheses[:1])
        return estimate_of(belief, stamp, self._placement.node_id, Status.DEGRADED if faulty else Status.TRACKING)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self._estimator = Estimator(self._odometer.at(self._observed), (pose, covariance))

    def forget(self) -> None:
        self._estimator = Estimator(self._odometer.at(self._observed), None)

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        self._odometer.follow(odometry)
        if abs(odometry.stamp - self._observed) > SECOND and not self.is_idle():
            self._last = self.predict(odometry.stamp)  # a long way in one step would miss how errors grow in turns

    def _wants(self, hint: Estimate) -> bool:
        """Also one that knows far better than its own dead reckoning."""
        error = expected_error(self._last.covariance) if self._last else 0.0
        better = hint.status in BELIEVED and error > max(DEGRADED_ERROR, 3 * expected_error(hint.covariance))
        return better or super()._wants(hint)

    def _reach(self, stamp: int) -> Moment:
        self._observed = stamp
        self.odometry_at(stamp)  # which takes up a start pose or a hint
        return self._odometer.at(stamp)
