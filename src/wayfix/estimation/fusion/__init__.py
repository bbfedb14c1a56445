"""The one estimator: a Gaussian-sum filter that odometry moves, and that each sensor's evidence weighs."""
