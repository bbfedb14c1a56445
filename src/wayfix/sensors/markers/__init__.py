"""Printed tags: AprilTag and ArUco."""
