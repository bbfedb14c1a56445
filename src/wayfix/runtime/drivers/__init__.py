"""The base classes of the nodes that bring data into the graph."""
