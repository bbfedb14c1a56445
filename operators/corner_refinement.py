"""Localizes without a laser: follows odometry from a start pose, and corrects it on the floor plan's corners."""

from wayfix import Edges, Estimate, Localizer, Odometry, Reset
from wayfix.library import CornerMap, CornerRefinement, Floats, Moment, RefinementSettings, moved, se2

PERIOD = 200_000_000  # ns between estimates while there is nothing to refine


class Operator(Localizer):
    inputs = {"odometry": Odometry, "hint": Estimate, "reset": Reset, "edges": Edges}
    layers = ("corners",)
    settings: RefinementSettings

    def setup(self) -> None:
        self.idle = self.is_idle()
        corners = CornerMap(corners={}, zones=[]) if self.idle else self.site.corners
        self.filter = CornerRefinement(corners, self.settings)
        self.moment: Moment | None = None  # that the filter has been moved to
        self.stamp = 0  # of that moment
        self.published = -PERIOD

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.filter.start_at(pose, covariance)
        self.moment = None

    def forget(self) -> None:
        self.setup()

    def on_odometry(self, odometry: Odometry) -> None:
        if self.idle:
            return
        super().on_odometry(odometry)
        self.reach(odometry.stamp, self.moment_at(odometry.stamp), odometry)
        self.tell(refined=False)

    def on_edges(self, edges: Edges) -> None:
        if self.idle:
            return
        then = self.moment_at(edges.stamp)
        now = self.moment
        if now is None or (not then.counted and then.seconds > now.seconds):
            self.reach(edges.stamp, then)
            now = then
        # On the robot, odometry is ahead of the edges by the time that they took to find.
        self.tell(self.filter.refine(moved(edges, se2.between(now.pose, then.pose))))

    def reach(self, stamp: int, moment: Moment, odometry: Odometry | None = None) -> None:
        """Move the filter on to a stamp, by what odometry says of it."""
        if self.moment:
            self.filter.move_between(self.moment, moment, odometry)
        self.moment = moment
        self.stamp = stamp

    def tell(self, refined: bool) -> None:
        """Publish the estimate if it has just been refined, or if one is due."""
        if refined or abs(self.stamp - self.published) >= PERIOD:
            self.published = self.stamp
            self.publish(self.filter.estimate(self.stamp, refined))


if __name__ == "__main__":
    Operator.run()
