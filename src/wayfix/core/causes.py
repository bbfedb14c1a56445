"""Why a pose is not `tracking`, and what a person can do about it."""

from enum import StrEnum


class Cause(StrEnum):
    NO_POSE = "no pose yet"
    UNCONFIRMED = "pose not confirmed"
    AMBIGUOUS = "places look alike"
    CONTRADICTED = "map contradicts the pose"
    OFF_THE_MAP = "too little of the map in view"
    BLOCKED = "view is blocked"
    COARSE = "sensors too coarse here"
    NO_READINGS = "no recent readings"
    NO_ODOMETRY = "no odometry"
    NO_HEADING = "heading unknown"
    NO_MAP = "odometry only"
    DISAGREEMENT = "sensors disagree"
    FAILED = "localizer failed"
    UNKNOWN_FLOOR = "floor unknown"


REMEDIES = {
    Cause.NO_POSE: "Give a start pose, or drive a few metres so that the robot can find itself.",
    Cause.UNCONFIRMED: "Drive a few metres past mapped things.",
    Cause.AMBIGUOUS: "Drive to a place that looks like no other, or give the pose.",
    Cause.CONTRADICTED: "If the robot was carried, give the pose or let it search. Else update the map.",
    Cause.OFF_THE_MAP: "Drive back to the mapped area, or update the map here.",
    Cause.BLOCKED: "Clear the sensor's view, or wait until the people have passed.",
    Cause.COARSE: "Add a landmark, a beacon or another sensor for this place.",
    Cause.NO_READINGS: "Check that the sensor is running, and that it can see or hear something of the site here.",
    Cause.NO_ODOMETRY: "Check the wheels' driver, or whichever sensor measures the motion.",
    Cause.NO_HEADING: "Drive a few metres, with odometry, so that the positions show the heading.",
    Cause.NO_MAP: "Give a map that has a layer for one of the robot's sensors.",
    Cause.DISAGREEMENT: "Look in votes.csv for the sensor that is rejected, and check its mount and its layer.",
    Cause.FAILED: "Read the localizer's log: it has gone silent, frozen, or given NaN, or its clock runs ahead.",
    Cause.UNKNOWN_FLOOR: "Drive on to where the floors differ, or tell the floor with `wayfix pose --floor NAME`.",
}


def remedy_for(cause: str) -> str:
    """Return what a person can do about a cause. It is empty for one that a user's own localizer has named."""
    return next((remedy for each, remedy in REMEDIES.items() if each == cause), "")
