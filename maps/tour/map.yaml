image: map.png
resolution: 0.05
origin:
- -0.525
- -6.525
- 0.0
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
