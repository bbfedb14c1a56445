"""A dataflow as a graph: reading, checking, pruning and packing it, and running it in one process."""
