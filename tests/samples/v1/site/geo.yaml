version: 1
latitude: 47.0
longitude: 8.0
heading: 0.4
