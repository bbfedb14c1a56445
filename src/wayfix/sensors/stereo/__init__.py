"""Visual odometry, on rectified stereo pairs or on pictures with depth."""
