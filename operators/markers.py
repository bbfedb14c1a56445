"""Localizes by the AprilTags and ArUco tags of markers.csv. One sighting finds the robot, and its floor."""

from wayfix.library import MarkerOperator


class Operator(MarkerOperator):
    pass


if __name__ == "__main__":
    Operator.run()
