"""Dead reckoning: following running totals, their covariance, and their calibration."""
