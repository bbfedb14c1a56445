"""Satellite fixes: NMEA, and from the globe to the map."""
