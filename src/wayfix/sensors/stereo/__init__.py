"""Visual odometry on rectified stereo pairs."""
