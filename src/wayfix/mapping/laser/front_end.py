"""The front end of laser mapping: a drive's scans, through the dataflow's laser odometry and perhaps `dlm`."""

from collections.abc import Sequence

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Beams, Estimate, Imu, Odometry
from wayfix.io.recordings.recording import Stream
from wayfix.mapping.drive import Drive
from wayfix.mapping.operators import DLM, LASER_ODOMETRY, Operators
from wayfix.sensors.laser.dlm import Dlm
from wayfix.sensors.laser.odometry import LaserOdometry
from wayfix.site.grid import Grid


class LaserFrontEnd(Operators):
    """Laser odometry and, given a grid, `dlm` on that grid."""

    def __init__(
        self,
        drive: Drive,
        streams: Sequence[Stream],
        grid: Grid | None = None,
        start: Floats | None = None,
        any_direction: bool = False,
    ) -> None:
        """`start` is the first scan's pose on the grid. With `any_direction`, the base may also move sideways."""
        names = [LASER_ODOMETRY, DLM] if grid else [LASER_ODOMETRY]
        settings = {"drive": "omnidirectional"} if any_direction else None
        super().__init__(drive, names, streams, grid, settings)
        self.odometry = self.method(LASER_ODOMETRY, LaserOdometry)
        self.dlm = self.method(DLM, Dlm) if grid else None
        if self.dlm and start is not None:
            self.start_at(start)

    def scans(self) -> list[Beams]:
        """Return the scans of the last step, each with its pose by laser odometry."""
        return self.sent(LASER_ODOMETRY, Beams)

    def localized_scans(self) -> list[tuple[Beams, Estimate]]:
        """Return the scans of the last step that `dlm` has answered, each with its estimate."""
        estimates = {estimate.stamp: estimate for estimate in self.sent(DLM, Estimate)}
        return [(beams, estimates[beams.stamp]) for beams in self.scans() if beams.stamp in estimates]


def laser_streams(drive: Drive) -> list[Stream]:
    """Return the streams that a laser's map is made from: the lasers, the wheels and the gyro.

    Cameras are left out. They would take several times as long as all the rest.
    """
    if not drive.laser:
        raise InputError(drive.name, "it has no laser scans", "`wayfix info` lists what it holds.")
    return drive.streams(drive.laser, Odometry, Imu)
