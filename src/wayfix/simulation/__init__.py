"""A simulated robot among walking people."""
