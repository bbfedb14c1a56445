"""Mapping by laser: segments of a drive, their pose graph, and the checks on the result."""
