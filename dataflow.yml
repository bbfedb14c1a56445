# The robot's graph. Run it with `dora up && dora start dataflow.yml`, or feed it a recording with
# `wayfix replay`. Settings stand under each node's `env`; those in comments show the defaults.

env: # seen by every node
  map: maps/lab # a ROS map's YAML file, or a site folder
  robot: robot.yaml
  start: 1.2,1.2,0 # X,Y,YAW on the map; leave it out to search for the robot

nodes:
  # ---- Sensors
  - id: simulator # stands in for the drivers: any node that sends Scan and Odometry fits here
    path: nodes/simulator.py
    outputs: [wheels, lidar]
    env:
      scenario: lab

  - id: zed
    path: nodes/zed.py
    restart_policy: on-failure
    shared_memory_pool_size: 64MB
    outputs: [stereo]
    env:
      backend: uvc # or sdk
      device: /dev/video0
      resolution: HD

  # ---- Perception
  - id: stereo_vo
    path: operators/stereo_vo.py
    restart_policy: on-failure
    inputs:
      wheels: simulator/wheels
      stereo: zed/stereo
    outputs: [motion]

  - id: odometry_gate
    path: operators/odometry_gate.py
    restart_policy: on-failure
    inputs:
      wheels: simulator/wheels
      vision: stereo_vo/motion
    outputs: [odometry]

  - id: vertical_edges
    path: operators/vertical_edges.py
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      stereo: zed/stereo
      hint: switch/hint
    outputs: [edges]

  - id: laser
    path: operators/laser.py
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      scan: simulator/lidar
    outputs: [beams]
    env:
      max_range: 30.0
      # min_range: 0.0

  # ---- Localizers
  - id: dlm
    path: operators/dlm.py # or operators/mcl.py, for classic adaptive MCL
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      beams: laser/beams
      hint: switch/hint
    outputs: [estimate]
    env:
      drive: differential # or omnidirectional
      # distance_noise: 0.08
      # turn_noise: 0.08
      # drift_noise: 0.06
      # recover: true

  - id: corner_refinement
    path: operators/corner_refinement.py
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      edges: vertical_edges/edges
      hint: switch/hint
    outputs: [estimate]

  # ---- Arbiter
  - id: switch
    path: operators/switch.py
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      dlm: dlm/estimate # one line for each localizer
      corners: corner_refinement/estimate
    outputs: [pose, map_to_odom, hint]
    env:
      penalty: 0.12

  # ---- Sinks
  - id: results
    path: nodes/results.py
    restart_policy: on-failure
    inputs:
      odometry: odometry_gate/odometry
      pose: { source: switch/pose, queue_size: 1000 }
    env:
      folder: results
