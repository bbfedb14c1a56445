"""The node that stands in for AMCL, and its two ways into ROS 2: rclpy, and Dora's bridge."""
