"""The one package that knows Dora and Arrow: event loops, ordering, flow control and health."""
