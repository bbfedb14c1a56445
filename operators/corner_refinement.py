"""Localizes without a laser: follows odometry from a start pose, and corrects it on the floor plan's corners."""

from wayfix import Edges, Estimate, Localizer, Odometry, Reset
from wayfix.library import CornerRefinement, Floats, RefinementSettings, moved, se2

PERIOD = 200_000_000  # ns between estimates while there is nothing to refine


class Operator(Localizer):
    inputs = {"odometry": Odometry, "hint": Estimate, "reset": Reset, "edges": Edges}
    layers = ("corners",)
    settings: RefinementSettings

    def setup(self) -> None:
        self.filter = CornerRefinement(self.site.corners, self.settings)
        self.followed: Floats | None = None  # the odometry that the filter has been moved to
        self.stamp, self.published = 0, -PERIOD

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.filter.start_at(pose, covariance)
        self.followed = None

    def forget(self) -> None:
        self.setup()

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        now, self.stamp = self.odometry_at(odometry.stamp), odometry.stamp
        if self.followed is not None:
            self.filter.move(se2.between(self.followed, now), by_vision=odometry.source == "vision")
        self.followed = now
        if abs(self.stamp - self.published) >= PERIOD:
            self.tell(refined=False)

    def on_edges(self, edges: Edges) -> None:
        # On the robot, odometry is ahead of the edges by the time that they took to find.
        then = self.odometry_at(edges.stamp)
        self.followed = then if self.followed is None else self.followed
        if self.filter.refine(moved(edges, se2.between(self.followed, then))):
            self.tell(refined=True)

    def tell(self, refined: bool) -> None:
        self.published = self.stamp
        self.publish(self.filter.estimate(self.stamp, refined))


if __name__ == "__main__":
    Operator.run()
