"""Finding people with a depth camera."""
