"""An operator that follows the camera comparison's other rows beside ours, and writes a trajectory for each."""

from collections import defaultdict
from pathlib import Path

import numpy as np

import wayfix
from wayfix import Edges, Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.files.tum import write_tum
from wayfix.estimation.odometry.gate import Gate, GateSettings
from wayfix.sensors.corners.refinement import CornerRefinement, RefinementSettings


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "vision": VisualMotion, "edges": Edges}

    def setup(self) -> None:
        self.start, self.gate = se2.pose(*self.shared.start), Gate(GateSettings(method="paper"))
        self.refinement = CornerRefinement(self.site.corners, RefinementSettings(method="paper"))
        self.refinement.start_at(self.start, np.eye(3) * 0.01)
        self.totals = dict.fromkeys(("wheels", "vision", "both"), se2.pose())
        self.rows = defaultdict(list)

    def on_wheels(self, odometry: Odometry) -> None:
        self.totals["wheels"] = odometry.pose
        self.gate.add_wheels(odometry, self.now())

    def on_vision(self, motion: VisualMotion) -> None:
        both = self.gate.add_vision(motion, self.now()).pose
        self.refinement.move(se2.between(self.totals["both"], both), by_vision=True)
        self.totals |= {"vision": motion.pose, "both": both}

    def on_edges(self, edges: Edges) -> None:
        self.refinement.refine(edges)

    def settle(self, stamp: int) -> None:
        for name, total in self.totals.items():
            self.rows[name].append((stamp, se2.compose(self.start, total)))
        self.rows["paper"].append((stamp, self.refinement.pose))

    def close(self) -> None:
        for name, poses in self.rows.items():
            write_tum(Path(f"{name}.tum"), poses)


if __name__ == "__main__":
    Operator.run()
