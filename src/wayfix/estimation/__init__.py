"""What localizers share: odometry's noise and bias, the particle filter, fusion and the arbiters."""
