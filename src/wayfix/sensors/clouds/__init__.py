"""Odometry in six degrees of freedom from a 3-D lidar's whole cloud."""
