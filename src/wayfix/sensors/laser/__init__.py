"""Localization with a planar laser on an occupancy grid."""
