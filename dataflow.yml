# The robot's graph, with a node for each operator. Check it with `wayfix check`. Run it with `wayfix run`, which
# packs it into a few processes, or as it stands with `dora up && dora start dataflow.yml`.
#
#   wheels ------------- odometry_gate -.
#   zed ---- stereo_vo -'               |
#   lidar -- laser ---------------------+- laser_odometry -+- dlm ---------------+- arbiter -- keeper, results
#   zed ---------------------------------------------------+- visual_map --------+
#   zed ---- vertical_edges -------------------------------+- corner_refinement -'
#
# Settings stand under each `env`, and those in comments show the defaults.
# Dora restarts a node that crashes, or whose `health` stops for health_check_timeout seconds.

health_check_interval: 0.5
# debug: { enable_debug_inspection: true } # for `dora topic echo` and `hz`; it slows every message

env: # seen by every node
  map: maps/lab # a ROS map's YAML file, or a site folder
  robot: robot.yaml
  # start: 1.2,1.2,0 # X,Y,YAW on the map. Without it, the last saved pose is tried.
  DORA_NODE_SHM_POOL_SIZE: 1048576 # bytes; a node that sends pictures has a shared_memory_pool_size of its own
  ARROW_DEFAULT_MEMORY_POOL: system # Arrow's own allocator would keep 4 MB in each process

nodes:
  # ---- Sensors
  - id: wheels
    path: nodes/wheels.py
    inputs: { alive: dora/timer/secs/5 } # Dora restarts only a node that has an open input
    outputs: [odometry, imu, health]
    env:
      port: /dev/ttyUSB0 # or udp://:7000
      ticks_per_metre: 1000
      track_width: 0.4
    restart_policy: on-failure
    health_check_timeout: 5

  - id: lidar
    path: nodes/lidar.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [scan, health]
    env:
      protocol: scip # or rplidar, ldrobot, ydlidar or sick: `wayfix check` says which one answers
      port: /dev/ttyACM0 # or tcp://HOST:PORT
    restart_policy: on-failure
    health_check_timeout: 5

  - id: zed
    path: nodes/zed.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [stereo, imu, health]
    env:
      backend: uvc # or sdk
      device: /dev/video0
      resolution: HD
    shared_memory_pool_size: 64MB
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Odometry and perception
  - id: stereo_vo
    path: operators/stereo_vo.py
    inputs:
      wheels: wheels/odometry
      stereo: zed/stereo
    outputs: [motion, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: odometry_gate
    path: operators/odometry_gate.py
    inputs:
      imu: wheels/imu # the gyro
      wheels: wheels/odometry
      vision: stereo_vo/motion
    outputs: [odometry, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: laser
    path: operators/laser.py
    inputs:
      odometry: odometry_gate/odometry
      scan: lidar/scan # or, for a 3-D lidar, a wire to `cloud`
    outputs: [beams, health]
    env:
      max_range: 30.0
    restart_policy: on-failure
    health_check_timeout: 5

  - id: laser_odometry
    path: operators/laser_odometry.py
    inputs:
      odometry: odometry_gate/odometry
      beams: laser/beams # one line for each laser
    outputs: [odometry, beams, health]
    env: # give it the same `drive` and noise as dlm
      drive: differential # or omnidirectional
    restart_policy: on-failure
    health_check_timeout: 5

  - id: vertical_edges
    path: operators/vertical_edges.py
    inputs:
      odometry: laser_odometry/odometry
      stereo: zed/stereo
      hint: arbiter/hint
    outputs: [edges, health]
    env:
      unless_layer: keyframes # on a site with key frames, visual_map does better alone
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Localizers
  - id: dlm
    path: operators/dlm.py # or operators/mcl.py, for classic adaptive MCL
    inputs:
      odometry: laser_odometry/odometry
      beams: laser_odometry/beams
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, particles, changes, health]
    env:
      drive: differential # or omnidirectional
      # distance_noise: 0.07
      # turn_noise: 0.08
    restart_policy: on-failure
    health_check_timeout: 5

  - id: visual_map
    path: operators/visual_map.py
    inputs:
      odometry: laser_odometry/odometry
      stereo: zed/stereo
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, matches, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: corner_refinement
    path: operators/corner_refinement.py
    inputs:
      odometry: laser_odometry/odometry
      edges: vertical_edges/edges
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      unless_layer: keyframes
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Fusion. The robot's pose is arbiter/pose.
  - id: arbiter
    path: operators/fusion.py # or operators/switch.py, to follow one localizer at a time
    inputs:
      odometry: laser_odometry/odometry
      wheels: wheels/odometry # carries the pose while the odometry restarts
      reset: keeper/reset
      dlm: dlm/estimate # one line for each localizer
      visual_map: visual_map/estimate
      corners: corner_refinement/estimate
    outputs: [pose, map_to_odom, hint, vote, health]
    env:
      penalty: 0.12
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Sinks
  - id: keeper # saves the pose for the next start, and passes on the poses that are given
    path: nodes/pose_store.py
    inputs:
      pose: arbiter/pose
    outputs: [reset, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: results
    path: nodes/results.py
    inputs:
      odometry: { source: laser_odometry/odometry, queue_size: 1000 }
      pose: { source: arbiter/pose, queue_size: 1000 }
      vote: arbiter/vote
      changes: dlm/changes
      reset: keeper/reset
    outputs: [health]
    env:
      folder: results
    restart_policy: on-failure
    health_check_timeout: 5

  - id: devices # says which are missing
    path: nodes/devices.py
    inputs:
      wheels: wheels/health
      lidar: lidar/health
      zed: zed/health
    outputs: [health]
    restart_policy: on-failure
    health_check_timeout: 5
