"""Several operators in one Dora node."""
