version: 2
mounts:
  lidar: { x: 0.12, y: 0.0, z: 0.3, roll: 0.0, pitch: 0.0, yaw: 0.0 }
wheels: { distance_scale: 0.96, turn_scale: 1.02, veer: 0.01 }
delays: { lidar: 0.09 }
