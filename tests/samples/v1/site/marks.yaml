version: 1
poses:
  dock: [1, 2, 0.5]
areas:
  - {kind: lift, polygon: [[8, 8], [9, 8], [9, 9], [8, 9]]}
