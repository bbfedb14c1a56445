"""The base class of localizers that only say what their sensor measured."""

import dataclasses
import logging
from typing import ClassVar

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, expected_error
from wayfix.estimation.fusion.filter import EvidenceFilter, warm_up
from wayfix.estimation.fusion.settings import FilterSettings
from wayfix.estimation.fusion.testimony import Testimony
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.runtime.dora.placement import Placement
from wayfix.runtime.operators.localizer import Localizer

log = logging.getLogger(__name__)

PARTICLES = 400


class EvidenceLocalizer(Localizer):
    """Add your sensor to `inputs`, and call `observe` in its handler. A small filter makes the estimate."""

    inputs: ClassVar[dict[str, type[Message]]] = {"odometry": Odometry, "hint": Estimate, "reset": Reset}
    optional: ClassVar[tuple[str, ...]] = ("odometry",)

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        self._made: EvidenceFilter | None = None
        self._testimony, self._observed = Testimony(), 0
        super().__init__(placement, opened=opened)

    def open(self) -> None:
        if self.is_idle():
            log.info(f"The site has no {' and no '.join(self.layers)} layer, so this localizer is idle.")
        elif not self.replaying:
            warm_up()

    def is_idle(self) -> bool:
        """Whether the site lacks a layer that it needs. On the robot it then runs, and says nothing."""
        return any(layer not in self.site.files for layer in self.layers)

    def observe(self, stamp: int, evidence: Evidence, reliability: float = 1.0) -> None:
        """Publish what the sensor says of the pose at a stamp. `reliability` caps the estimate's own."""
        if not evidence.is_sound:
            log.warning("Evidence with NaN or infinity in it is skipped.")
            return
        self._testimony.add("", evidence, self._reach(stamp), stamp / SECOND)
        estimate = self.predict(stamp)
        if evidence or estimate.status is not Status.INITIALIZING:
            reliability = min(estimate.reliability, reliability)
            self.publish(dataclasses.replace(estimate, reliability=reliability, evidence=evidence))

    def predict(self, stamp: int) -> Estimate:
        """Where its own filter has the base at a stamp, for a sensor that needs a first guess."""
        odometry = self._reach(stamp)
        moving = odometry if self.has_odometry() else None
        self._filter.step(self._testimony, moving, stamp / SECOND)
        return self._filter.estimate(stamp, moving, stamp / SECOND, self._placement.node_id)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        odometry = self._track.at(self._observed) if self.has_odometry() else None
        self._filter.start_at(pose, covariance, odometry, self._observed / SECOND)

    def forget(self) -> None:
        self._filter.forget()

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        if abs(odometry.stamp - self._observed) > SECOND and not self.is_idle():
            self._last = self.predict(odometry.stamp)  # a long way in one step would miss how errors grow in turns

    def _wants(self, hint: Estimate) -> bool:
        """Also one that knows far better than its own dead reckoning."""
        error = expected_error(self._last.covariance) if self._last else 0.0
        better = hint.status in BELIEVED and error > max(DEGRADED_ERROR, 3 * expected_error(hint.covariance))
        return better or super()._wants(hint)

    def _reach(self, stamp: int) -> Floats:
        self._observed = stamp
        return self.odometry_at(stamp)

    @property
    def _filter(self) -> EvidenceFilter:
        if self._made is None:
            noise = {name: value for name, value in self.settings if name in OdometryNoise.model_fields}
            self._made = EvidenceFilter(FilterSettings(particles=PARTICLES, **noise), self.rng)
        return self._made
