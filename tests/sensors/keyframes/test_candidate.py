import numpy as np
import pytest

from wayfix.core import se2
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.keyframes.candidate import Candidate


@pytest.mark.parametrize(("sigma", "stays_confirmed"), [(0.03, True), (0.3, False)])
def test_a_pose_that_odometry_has_left_vague_must_be_confirmed_anew(sigma, stays_confirmed):
    moment = Moment(0.0, se2.pose(), np.zeros((3, 3)), counted=True, calibrated=True)
    candidate = Candidate(se2.pose(), sigma**2 * np.eye(3), moment, is_believed=True)
    candidate.is_confirmed = True
    candidate.move_to(moment)
    assert candidate.is_confirmed == stays_confirmed
