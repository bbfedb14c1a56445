"""Cameras on the ceiling, which follow a coloured mark on the robot."""
