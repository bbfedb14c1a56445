# Where each sensor sits on the base. x is forward, y left and z up, in metres; roll, pitch and yaw are
# in radians, as in URDF. An upside-down laser has roll: 3.14159, a rear-facing one yaw: 3.14159.
version: 1
mounts:
  lidar: { x: 0.12, y: 0.0, z: 0.3, roll: 0.0, pitch: 0.0, yaw: 0.0 }
  rear_lidar: { x: -0.2, z: 0.3, yaw: 3.14159 } # a second laser
  stereo: { x: 0.15, y: 0.06, z: 0.76 } # the left eye, with x along its line of sight
  rgbd: { x: 0.05, z: 0.9 }
  camera: { x: 0.2, z: 0.5 } # a plain one, likewise
  gnss: { x: -0.1, z: 1.0 } # the antenna
  mark: { z: 0.5 } # the coloured disc that ceiling cameras look for
# calibrations: # relative to this file
#   stereo: SN12345.conf # the ZED's factory file, or ROS camera_info: [left.yaml, right.yaml]
#   camera: camera.yaml # ROS camera_info
