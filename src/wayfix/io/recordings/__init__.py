"""Recorded sensor data, streamed as messages."""
