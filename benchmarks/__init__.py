"""Measurements too slow or too noisy for tests. Run them with `python -m benchmarks [NAME...]`."""
