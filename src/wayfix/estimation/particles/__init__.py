"""The one particle filter, and its motion model."""
