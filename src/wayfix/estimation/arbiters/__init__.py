"""Choosing one pose from many localizers."""
