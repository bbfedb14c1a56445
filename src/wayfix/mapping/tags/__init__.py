"""Surveying the printed tags that a drive has seen, and closing loops by them."""
