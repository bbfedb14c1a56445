"""The one estimator: a mixture of Gaussians that odometry moves and each sensor's evidence weighs."""
