"""One odometry from three: vision when it deserves trust, else the wheels with a gyro's heading. Each works alone."""

import wayfix
from wayfix import Imu, Odometry, VisualMotion
from wayfix.library import Gate, GateSettings, Gyro


class Operator(wayfix.Operator):
    inputs = {"imu": Imu, "wheels": Odometry, "vision": VisualMotion}
    optional = ("imu", "wheels", "vision")
    outputs = {"odometry": Odometry}
    passes_on = ("wheels", "odometry")
    settings: GateSettings

    def setup(self) -> None:
        self.gate = Gate(self.settings, epoch=self.restarts)
        self.gyro = Gyro(self.settings)
        self.total: Odometry | None = None

    def on_imu(self, imu: Imu) -> None:
        if turned := self.gyro.add_imu(imu):
            self.total = self.gate.add_wheels(turned, self.now())

    def on_wheels(self, odometry: Odometry) -> None:
        odometry = self.gyro.add_wheels(odometry) if self.is_wired("imu") else odometry
        self.total = self.gate.add_wheels(odometry, self.now())

    def on_vision(self, motion: VisualMotion) -> None:
        self.total = self.gate.add_vision(motion, self.now())

    def settle(self, stamp: int) -> None:
        if self.total:
            self.send("odometry", self.total)
        self.total = None


if __name__ == "__main__":
    Operator.run()
