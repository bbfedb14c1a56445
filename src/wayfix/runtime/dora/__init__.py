"""Dora's plumbing: a node's configuration, Arrow, event loops, flow control and health."""
