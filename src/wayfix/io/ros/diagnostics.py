"""What ROS is told of how localization fares, and why a topic is silent."""

from collections.abc import Collection
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from wayfix.core.causes import remedy_for
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import BELIEVED, cause_of, expected_error
from wayfix.io.ros.writing import Fields, header

OK = 0
WARN = 1
ERROR = 2
LEVELS = {Status.TRACKING: OK, Status.DEGRADED: WARN, Status.INITIALIZING: WARN, Status.LOST: ERROR}


class Diagnosis(NamedTuple):
    level: int
    cause: str
    """The whole message: the status, its cause and the remedy."""
    localized: bool
    """Whether the robot may drive by the pose."""


class Publisher(NamedTuple):
    node: str
    type: str
    reliable: bool
    latched: bool


Survey = dict[str, list[Publisher]]  # by topic


def diagnose(estimate: Estimate | None, faults: list[str]) -> Diagnosis:
    """Return the diagnosis. A fault, such as a silent topic, comes before whatever the estimate says."""
    if faults or estimate is None:
        return Diagnosis(ERROR, " ".join(faults) or "The dataflow gives no pose.", False)
    cause = cause_of(estimate)
    status = "Searching" if estimate.status is Status.INITIALIZING else estimate.status.capitalize()
    message = f"{status}: {cause}. {remedy_for(cause)}".rstrip() if cause else f"{status}."
    return Diagnosis(LEVELS[estimate.status], message, estimate.status in BELIEVED)


def report(stamp: int, node: str, diagnosis: Diagnosis, estimate: Estimate | None) -> Fields:
    """A DiagnosticArray."""
    values = {"localized": str(diagnosis.localized).lower()}
    if estimate:
        values |= {"status": estimate.status.value, "reliability": f"{estimate.reliability:.3f}"}
        values |= {"expected_error": f"{expected_error(estimate.covariance):.3f}", "source": estimate.source}
        values |= {"cause": cause_of(estimate), "remedy": remedy_for(cause_of(estimate))}
    status = {"level": np.uint8(diagnosis.level), "name": f"{node[1:]}: localization", "message": diagnosis.cause}
    status |= {"hardware_id": node, "values": [{"key": key, "value": value} for key, value in values.items()]}
    return {"header": header(stamp, ""), "status": [status]}


def why_silent(topic: str, types: Collection[str], latched: bool, survey: Survey | None) -> str:
    """With no survey, there is no telling."""
    if survey is None:
        return ""
    publishers = survey.get(topic, [])
    fitting = [each for each in publishers if each.type in types]
    if publishers and not fitting:
        why = f"{publishers[0].node} publishes it as {publishers[0].type}, not as {next(iter(types))}."
    elif fitting and latched and not any(each.reliable and each.latched for each in fitting):
        offer = "volatile" if fitting[0].reliable else "best effort"
        why = f"QoS mismatch: {fitting[0].node} publishes it {offer}, and it must be reliable and transient local."
    else:
        why = f"{fitting[0].node} advertises it." if fitting else "Nothing publishes it."
    if fitting:
        return why
    others = [name for name, each in survey.items() if name != topic and any(one.type in types for one in each)]
    others.sort(key=lambda name: -SequenceMatcher(None, name, topic).ratio())
    return why + f" Similar topics: {', '.join(others[:4])}." * bool(others)
