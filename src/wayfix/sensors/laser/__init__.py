"""Localization with a planar laser on an occupancy grid.

Read `odometry.py` for how the robot's motion is measured, and then `dlm.py` for how it is placed on the map. `mcl.py`
is the textbook baseline. docs/methods.md has the equations.

Some words have one meaning throughout:

- A beam's *end* is the point that it hit. Its *origin* is the laser's position.
- A *step* is a relative motion [forward, left, turn], in metres and radians.
- An *amount of motion* is metres driven plus radians turned.
- A beam is *mapped* if it ends on a wall of the map, *short* if it ends before one, and *piercing* if it passes
  through one. People make short beams. Only a wrong pose or a wrong map makes piercing ones.
- *Log-odds* are natural logarithms, so 6 means about 400 to 1.
"""
