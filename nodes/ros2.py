"""Stands in for AMCL on a ROS 2 robot: takes its sensors and its map, and gives it the pose and diagnostics."""

from wayfix.library import Ros2Node


class Operator(Ros2Node):
    pass


if __name__ == "__main__":
    Operator.run()
