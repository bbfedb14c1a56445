"""Localizing by printed tags: each picture's corners give evidence for the arbiter, and correct a filter of its own."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.estimation.anchor import Anchor
from wayfix.estimation.fusion.estimator import estimate_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.markers.cameras import Camera, TagFrame
from wayfix.sensors.markers.filter import ERRORS
from wayfix.sensors.markers.fit import Fit, Sighting, fit_pose, nearest_of
from wayfix.sensors.markers.projection import sigmas_of
from wayfix.sensors.markers.tracker import TagTracker
from wayfix.sensors.markers.trust import Place, TagTrust, Witness
from wayfix.site.markers import Marker, TagId

ERROR_TIME = 2.0  # s for which the errors of the lens, the mount and the table stay much the same
REPEATABILITY = 0.3  # the share of a corner's error that is not the same at each visit to one spot
MAX_ANCHOR_ANGLE = math.pi / 4  # from a tag's own direction. A robot further aside is driving past it.
LOOSE = np.diag([0.3, 0.3, 0.3]) ** 2  # m and rad, of a pose before it is made relative to a tag
ANCHOR_HOLD = 0.5  # metres plus radians for which the pose stays relative to a tag that has gone out of view


class MarkerSettings(OdometryNoise):
    max_rate: float = Field(10.0, gt=0)
    """Frames a second of each camera that are searched for tags."""
    anchor_distance: float = Field(1.2, ge=0)
    """Metres before a tag within which the pose is relative to that tag alone. 0 switches this off."""


class MarkerLocalizer:
    def __init__(self, markers: Mapping[TagId, Marker], settings: MarkerSettings, source: str) -> None:
        self.markers = markers
        self.trust = TagTrust()
        self._settings = settings
        self._source = source
        self._start: Place | None = None
        self._tracker: TagTracker | None = None
        self._anchor: Anchor | None = None

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.forget()
        self._start = pose, covariance

    def forget(self) -> None:
        self.trust.forget()
        self._start = None
        self._anchor = None
        if self._tracker:
            self._tracker.forget()

    def step(self, frame: TagFrame, moment: Moment, witness: Witness | None) -> Estimate:
        """Take a picture's tags, and return the pose at its stamp."""
        self._tracker = self._tracker or TagTracker(moment)
        tracker = self._tracker
        tracker.move_to(moment)
        if self._start:
            tracker.place(*self._start)
            self._start = None

        sightings = self._sightings_in(frame)
        fits = {tag: self._fit([each], frame.camera) for tag, each in sightings.items()}
        seen = {tag: fit.evidence(ERROR_TIME) for tag, fit in fits.items() if fit.solutions}
        own = [(each.pose, each.pose_covariance) for each in tracker.cautious.hypotheses]
        verdict = self.trust.judge(moment, seen, own, witness)
        if verdict.starts_anew:
            tracker.forget()
            self._anchor = None

        believed, fit = self._fit_together([sightings[tag] for tag in verdict.believed], frame.camera, fits)
        if fit:
            tracker.correct(believed, frame.camera, [solution.pose for solution in fit.solutions])
        is_contested = self.trust.is_contested and not (witness and witness.place)
        status = Status.DEGRADED if is_contested else Status.TRACKING
        cause = Cause.AMBIGUOUS if is_contested else Cause.COARSE if fit else Cause.NO_READINGS
        estimate = estimate_of(tracker.belief(), frame.stamp, self._source, status, cause)
        estimate = replace(estimate, evidence=fit.evidence(ERROR_TIME) if fit else Evidence())
        return self._anchored(estimate, believed, frame.camera, moment)

    def _sightings_in(self, frame: TagFrame) -> dict[TagId, Sighting]:
        views = [view for view in frame.views if view.tag in self.markers]
        for tag, count in Counter(view.tag for view in views).items():
            if count > 1:
                self.trust.name(tag, "hangs twice")
        return {view.tag: Sighting(view, self.markers[view.tag]) for view in views if view.tag not in self.trust.named}

    def _fit(self, sightings: list[Sighting], camera: Camera) -> Fit:
        """Fit with what has been learned of the camera. If no pose fits then, it may have been knocked."""
        assert self._tracker
        fit = fit_pose(sightings, camera, *self._tracker.cautious.camera_errors(camera))
        return fit if fit.solutions else fit_pose(sightings, camera, np.zeros(ERRORS), sigmas_of(camera))

    def _fit_together(
        self, sightings: list[Sighting], camera: Camera, alone: Mapping[TagId, Fit]
    ) -> tuple[list[Sighting], Fit | None]:
        """Return the sightings that are used, and their fit. If no pose fits them all, the nearest one is used."""
        if len(sightings) > 1 and (fit := self._fit(sightings, camera)).solutions:
            return sightings, fit
        if not sightings:
            return [], None
        nearest = nearest_of(sightings)
        return [nearest], alone[nearest.view.tag]

    def _anchored(self, estimate: Estimate, believed: list[Sighting], camera: Camera, moment: Moment) -> Estimate:
        """Return the estimate with its pose relative to the tag that the robot stands before, if there is one."""
        if estimate.status is not Status.TRACKING:
            self._anchor = None
            return estimate
        eye = se2.compose(estimate.pose, camera.mount.planar())
        near = [each for each in believed if self._is_before(eye, each.marker)]
        in_view = {str(each.view.tag): each for each in near}
        if self._anchor:
            self._anchor.move_to(moment.pose)
            if not moment.counted:  # Nothing tells how it has moved, so each picture stands alone.
                self._anchor.pose = estimate.pose
                self._anchor.covariance = LOOSE
            if self._anchor.name not in in_view and self._anchor.motion_unseen > ANCHOR_HOLD:
                self._anchor = None
        if near and not self._anchor:
            nearest = min(near, key=lambda each: math.dist(eye[:2], (each.marker.x, each.marker.y)))
            self._anchor = Anchor(str(nearest.view.tag), estimate.pose, LOOSE, moment.pose)
        anchor = self._anchor
        if not anchor:
            return estimate
        if anchor.name in in_view:
            fit = fit_pose([in_view[anchor.name]], camera, np.zeros(ERRORS), sigmas_of(camera), is_relative=True)
            readings = [(each.pose, REPEATABILITY**2 * each.covariance) for each in fit.solutions]
            if readings:
                anchor.correct(*min(readings, key=lambda reading: anchor.surprise(*reading)))
        return replace(estimate, pose=anchor.pose.copy(), anchor=anchor.name)

    def _is_before(self, eye: Floats, marker: Marker) -> bool:
        ahead, aside, _ = se2.between(se2.pose(marker.x, marker.y, marker.yaw), eye).tolist()
        is_near = math.hypot(ahead, aside) < self._settings.anchor_distance
        return is_near and abs(math.atan2(aside, ahead)) < MAX_ANCHOR_ANGLE
