"""Fixing the pose on the corners of a floor plan, seen as vertical edges."""
