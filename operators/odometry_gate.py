"""One odometry from two: vision when it deserves trust, wheels when not. Either input works alone."""

import wayfix
from wayfix import Odometry, VisualMotion
from wayfix.library import Gate, GateSettings


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "vision": VisualMotion}
    optional = ("wheels", "vision")
    outputs = {"odometry": Odometry}
    passes_on = ("wheels", "odometry")
    settings: GateSettings

    def setup(self) -> None:
        self.gate = Gate(self.settings, epoch=self.restarts)
        self.total: Odometry | None = None

    def on_wheels(self, odometry: Odometry) -> None:
        self.total = self.gate.add_wheels(odometry, self.now())

    def on_vision(self, motion: VisualMotion) -> None:
        self.total = self.gate.add_vision(motion, self.now())

    def settle(self, stamp: int) -> None:
        if self.total:
            self.send("odometry", self.total)
        self.total = None


if __name__ == "__main__":
    Operator.run()
