version: 3
mounts:
  lidar: {x: 0.12}
reversed_sweeps: [lidar]
