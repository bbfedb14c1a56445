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

  # ---- Perception
  - id: laser
    path: operators/laser.py
    restart_policy: on-failure
    inputs:
      odometry: simulator/wheels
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
      odometry: simulator/wheels
      beams: laser/beams
      hint: switch/hint
    outputs: [estimate]
    env:
      drive: differential # or omnidirectional
      # distance_noise: 0.08
      # turn_noise: 0.08
      # drift_noise: 0.06
      # recover: true

  # ---- Arbiter
  - id: switch
    path: operators/switch.py
    restart_policy: on-failure
    inputs:
      odometry: simulator/wheels
      dlm: dlm/estimate # one line for each localizer
    outputs: [pose, map_to_odom, hint]
    env:
      penalty: 0.12

  # ---- Sinks
  - id: results
    path: nodes/results.py
    restart_policy: on-failure
    inputs:
      pose: { source: switch/pose, queue_size: 1000 }
    env:
      folder: results
