"""A trajectory against a reference. Nothing is aligned: both are in the map frame."""

from pathlib import Path

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import Status
from wayfix.io.results.poses import POSES, TRAJECTORY, read_poses

MAX_TIME_GAP = 0.06  # s between a reference pose and the estimate that it is paired with
LOST = 0.5  # m of error, beyond which a pose is wrong
NEAR = 0.2  # m, within which `lost` is a false alarm
RIGHT = 0.1  # m, within which a pose deserves `tracking`
REFERENCE_SIGMA = 0.04  # m that a reference may itself be off
CHI2_99 = 9.21  # for two degrees of freedom


def pair(stamps: Floats, wanted: Floats) -> tuple[Ints, Ints]:
    """Indices into `stamps` and into `wanted`, for each wanted time that has a stamp near it."""
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    nearest = np.searchsorted((ordered[:-1] + ordered[1:]) / 2, wanted)
    (found,) = np.nonzero(np.abs(ordered[nearest] - wanted) <= MAX_TIME_GAP)
    return order[nearest[found]], found


def evaluate(result: Path, reference: Path, until: float | None = None) -> dict[str, float]:
    """Figures for a result folder or a TUM file. A reference pose with no estimate counts as lost."""
    trajectory = read_tum(result / TRAJECTORY if result.is_dir() else result)
    truth = read_tum(reference)
    if until is not None:
        truth = truth[: max(np.count_nonzero(truth[:, 0] <= until), 1)]
    ours, theirs = pair(trajectory[:, 0], truth[:, 0])
    if not len(ours):
        cause = f"none of its times ({truth[0, 0]:.2f} s on) is near one of the result's ({trajectory[0, 0]:.2f} s on)"
        raise InputError(reference, cause, "Use a reference on the recording's clock, in seconds.")
    offsets = se2.difference(trajectory[ours, 1:], truth[theirs, 1:])
    errors = np.hypot(offsets[:, 0], offsets[:, 1])
    figures = {
        "median": np.median(errors),
        "mean": errors.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "p95": np.percentile(errors, 95),
        "max": errors.max(),
        "end": errors[-1],
        "yaw_median": np.median(np.abs(offsets[:, 2])),
        "lost": 1 - np.sum(errors <= LOST) / len(truth),
    }
    if (result / POSES).is_file():
        figures |= _honesty(read_poses(result / POSES), truth)
    return {"paired": len(ours), "unpaired": len(truth) - len(ours)} | {k: float(v) for k, v in figures.items()}


def _honesty(poses: np.ndarray, truth: Floats) -> dict[str, float]:
    ours, theirs = pair(poses["t"], truth[:, 0])
    poses = poses[ours]
    dx = poses["x"] - truth[theirs, 1]
    dy = poses["y"] - truth[theirs, 2]
    xx = poses["cov_xx"] + REFERENCE_SIGMA**2
    xy = poses["cov_xy"]
    yy = poses["cov_yy"] + REFERENCE_SIGMA**2
    errors = np.hypot(dx, dy)
    mahalanobis = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (xx * yy - xy**2)
    return {
        "wrong_but_sure": np.mean((errors > LOST) & (poses["status"] == Status.TRACKING)),
        "right_but_unsure": np.mean((errors < RIGHT) & (poses["status"] != Status.TRACKING)),
        "false_alarm": np.mean((errors < NEAR) & (poses["status"] == Status.LOST)),
        "outside_99": np.mean(mahalanobis > CHI2_99),
        "sigma": np.median(np.sqrt(poses["cov_xx"] + poses["cov_yy"])),
    }
