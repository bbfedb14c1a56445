"""Dataflow files: reading, editing and checking them."""
