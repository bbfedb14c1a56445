"""The one package that knows Dora and Arrow."""
