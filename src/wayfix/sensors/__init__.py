"""The algorithms, a package for each kind of sensor."""
