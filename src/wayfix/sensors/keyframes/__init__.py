"""The camera on its own map: patches of surface to track by, and key frames to search among."""
