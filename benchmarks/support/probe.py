"""A sink that notes when each scan's correction came out of the arbiter."""

import time
from pathlib import Path

import wayfix
from wayfix import Estimate, Status


class Operator(wayfix.Operator):
    inputs = {"estimate": Estimate, "pose": Estimate}

    def open(self) -> None:
        self.file, self.scan, self.answered = Path("probe.txt").open("w", buffering=1), 0, False  # noqa: SIM115

    def on_estimate(self, estimate: Estimate) -> None:
        self.scan, self.answered = estimate.stamp, False

    def on_pose(self, pose: Estimate) -> None:
        """A pose of the scan's stamp may have been made for the wheels alone, so the last such line counts."""
        if pose.status is not Status.INITIALIZING and self.scan and (pose.stamp == self.scan or not self.answered):
            self.answered = True
            print(self.scan, time.time_ns(), file=self.file)


if __name__ == "__main__":
    Operator.run()
