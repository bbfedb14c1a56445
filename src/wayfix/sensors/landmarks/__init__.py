"""Landmarks and beacons: mapping them, seeing them, and localizing by them."""
