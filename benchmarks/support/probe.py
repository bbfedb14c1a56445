"""A sink that notes when each scan's correction came out of the arbiter.

The simulated wheels share each scan's stamp, so the correction is in the second pose of that stamp, or a later one.
"""

import time
from pathlib import Path

import wayfix
from wayfix import Estimate, Status


class Operator(wayfix.Operator):
    inputs = {"estimate": Estimate, "pose": Estimate}

    def open(self) -> None:
        self.file = Path("probe.txt").open("w", buffering=1)  # noqa: SIM115
        self.scans, self.stamps = list[int](), [0, 0]

    def on_estimate(self, estimate: Estimate) -> None:
        if estimate.status is not Status.INITIALIZING:
            self.scans.append(estimate.stamp)

    def on_pose(self, pose: Estimate) -> None:
        self.stamps = [self.stamps[-1], pose.stamp]

    def settle(self, stamp: int) -> None:
        while self.scans and (self.stamps[0] >= self.scans[0] or self.stamps[1] > self.scans[0]):
            print(self.scans.pop(0), time.time_ns(), file=self.file)


if __name__ == "__main__":
    Operator.run()
