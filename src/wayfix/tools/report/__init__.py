"""Scoring a result, and drawing it as one HTML page."""
