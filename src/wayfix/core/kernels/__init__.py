"""Hot loops, compiled by Numba once for a machine."""
