"""`wayfix map`: from a drive or a file to a layer of the site."""
