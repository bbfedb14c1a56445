"""Depth clouds, matched to a map of normal distributions."""
