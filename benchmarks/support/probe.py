"""A sink that notes when each scan's correction came out of the arbiter.

The simulated wheels share each scan's stamp, so the correction is in the last pose of that stamp: of the lines for a
scan, the last one counts. If a newer pose has come before the localizer's estimate, that estimate's arrival counts.
"""

import time
from pathlib import Path

import wayfix
from wayfix import Estimate, Status


class Operator(wayfix.Operator):
    inputs = {"estimate": Estimate, "pose": Estimate}

    def open(self) -> None:
        self.file = Path("probe.txt").open("w", buffering=1)  # noqa: SIM115
        self.scan = self.pose = self.arrival = 0

    def on_estimate(self, estimate: Estimate) -> None:
        if estimate.status is not Status.INITIALIZING:
            self.scan = estimate.stamp
            print(self.scan, self.arrival if self.pose == self.scan else time.time_ns(), file=self.file)

    def on_pose(self, pose: Estimate) -> None:
        self.pose = pose.stamp
        self.arrival = time.time_ns()
        if self.pose == self.scan:
            print(self.scan, self.arrival, file=self.file)


if __name__ == "__main__":
    Operator.run()
