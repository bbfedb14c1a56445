"""The camera model, calibration files and rectification."""
