"""Mapping with a stereo or an RGB-D camera: key frames, loop closures, bundle adjustment, and a grid from depth."""
