"""The console's web server. It is a program of its own, and imports nothing of wayfix, so that it stays small."""
