"""The outside world: devices, recordings, ROS, results and the viewer."""
