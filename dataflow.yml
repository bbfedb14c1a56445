# The robot's graph. Check it with `wayfix check`, run it with `dora up && dora start dataflow.yml`, or feed
# it a recording with `wayfix replay`. Settings stand under each node's `env`; those in comments show the
# defaults. Dora restarts a node that crashes, or whose `health` stops for health_check_timeout seconds.

health_check_interval: 0.5

env: # seen by every node
  map: maps/lab # a ROS map's YAML file, or a site folder
  robot: robot.yaml
  # start: 1.2,1.2,0 # X,Y,YAW on the map. Without it: the last saved pose, or else a search.

nodes:
  # ---- Drivers. Dora restarts only a node that has an open input, hence the timers.
  - id: wheels
    path: nodes/wheels.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs: { alive: dora/timer/secs/5 }
    outputs: [odometry, imu, health]
    env:
      port: /dev/ttyUSB0 # or udp://:7000
      ticks_per_metre: 1000
      track_width: 0.4

  - id: lidar
    path: nodes/lidar.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs: { alive: dora/timer/secs/5 }
    outputs: [scan, health]
    env:
      protocol: scip # or rplidar, ldrobot, ydlidar or sick: `wayfix check` says which one answers
      port: /dev/ttyACM0 # or tcp://HOST:PORT

  - id: zed
    path: nodes/zed.py
    restart_policy: on-failure
    health_check_timeout: 5
    shared_memory_pool_size: 64MB
    inputs: { alive: dora/timer/secs/5 }
    outputs: [stereo, health]
    env:
      backend: uvc # or sdk
      device: /dev/video0
      resolution: HD

  - id: rgbd # a ZED as a depth camera; dora-hub's RealSense node fits here too
    path: nodes/rgbd.py
    restart_policy: on-failure
    health_check_timeout: 5
    shared_memory_pool_size: 64MB
    inputs: { alive: dora/timer/secs/5 }
    outputs: [colour, depth, health]
    env:
      device: /dev/video2
      resolution: VGA
      fps: 15

  - id: beacons
    path: nodes/beacons.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs: { alive: dora/timer/secs/5 }
    outputs: [beacons, health]
    env:
      port: /dev/ttyUSB1 # or udp://:7001

  - id: gnss
    path: nodes/gnss.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs: { alive: dora/timer/secs/5 }
    outputs: [gnss, health]
    env:
      port: /dev/ttyACM1 # or udp://:7002, or a file of NMEA
      baud: 9600

  - id: ceiling # one such node for each fixed camera
    path: nodes/ceiling.py
    restart_policy: on-failure
    health_check_timeout: 5
    shared_memory_pool_size: 64MB
    inputs: { alive: dora/timer/secs/5 }
    outputs: [overhead, health]
    env:
      name: hall # in the site's cameras.yaml
      device: /dev/video4 # or a stream's URL

  # - id: ros2 # in place of wheels and lidar: `wayfix init --sensors ros2` wires it
  #   path: nodes/ros2.py
  #   restart_policy: on-failure
  #   health_check_timeout: 5
  #   inputs:
  #     pose: switch/pose
  #     map_to_odom: switch/map_to_odom
  #   outputs: [odometry, scan, imu, reset, health]
  #   env:
  #     scan_topic: scan
  #     odom_topic: odom

  # ---- Perception
  - id: stereo_vo
    path: operators/stereo_vo.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      wheels: wheels/odometry
      stereo: zed/stereo
    outputs: [motion, health]

  - id: odometry_gate
    path: operators/odometry_gate.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      imu: wheels/imu # the gyro, if there is one
      wheels: wheels/odometry
      vision: stereo_vo/motion
    outputs: [odometry, health]

  - id: vertical_edges
    path: operators/vertical_edges.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      stereo: zed/stereo
      hint: switch/hint
    outputs: [edges, health]

  - id: people
    path: operators/people.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth
    outputs: [people, health]

  - id: sightings
    path: operators/sightings.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth
    outputs: [sightings, health]

  - id: laser
    path: operators/laser.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: odometry_gate/odometry
      people: people/people
      scan: lidar/scan # or, for a 3-D lidar, a wire to `cloud`
    outputs: [beams, health]
    env:
      max_range: 30.0
      # min_range: 0.0

  - id: laser_odometry
    path: operators/laser_odometry.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: odometry_gate/odometry
      beams: laser/beams # one line for each laser
    outputs: [odometry, beams, health]
    env: # about the wheels and the laser: the same as dlm's
      drive: differential # or omnidirectional

  # ---- Localizers
  - id: dlm
    path: operators/dlm.py # or operators/mcl.py, for classic adaptive MCL
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      beams: laser_odometry/beams
      beacons: beacons/beacons # narrow a search
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, particles, changes, health]
    env:
      drive: differential # or omnidirectional
      # distance_noise: 0.07
      # turn_noise: 0.08
      # drift_noise: 0.05
      # recover: true

  - id: corner_refinement
    path: operators/corner_refinement.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      edges: vertical_edges/edges
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]

  - id: landmark_mcl
    path: operators/landmark_mcl.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      beacons: beacons/beacons
      sightings: sightings/sightings
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]

  - id: ndt
    path: operators/ndt.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      depth: rgbd/depth # or, for a 3-D lidar, a wire to `cloud`
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]

  - id: places
    path: operators/places.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      colour: rgbd/colour
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]

  - id: gps
    path: operators/gps.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      gnss: gnss/gnss
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      uere: 1.5

  - id: overhead
    path: operators/overhead.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      ceiling: ceiling/overhead # one line for each camera
      hint: switch/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      hue: 300
      diameter: 0.25

  # ---- Arbiter. Its id is the same whichever one runs, so that no wire has to change.
  - id: switch
    path: operators/fusion.py # or operators/switch.py, to follow one localizer at a time
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: laser_odometry/odometry
      wheels: wheels/odometry # carries the pose while the odometry restarts
      reset: keeper/reset
      dlm: dlm/estimate # one line for each localizer
      corners: corner_refinement/estimate
      landmarks: landmark_mcl/estimate
      ndt: ndt/estimate
      places: places/estimate
      gps: gps/estimate
      overhead: overhead/estimate
    outputs: [pose, map_to_odom, hint, vote, health]
    env:
      penalty: 0.12

  # ---- Sinks
  - id: keeper
    path: nodes/pose_store.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      pose: switch/pose
      # request: ros2/reset
    outputs: [reset, health]

  - id: results
    path: nodes/results.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: { source: laser_odometry/odometry, queue_size: 1000 }
      people: people/people
      pose: { source: switch/pose, queue_size: 1000 }
      vote: switch/vote
      changes: dlm/changes
    outputs: [health]
    env:
      folder: results

  # - id: recorder
  #   path: nodes/recorder.py
  #   restart_policy: on-failure
  #   health_check_timeout: 5
  #   inputs:
  #     wheels: { source: wheels/odometry, queue_size: 1000 }
  #     imu: { source: wheels/imu, queue_size: 1000 }
  #     lidar: { source: lidar/scan, queue_size: 1000 }
  #     stereo: zed/stereo
  #     colour: rgbd/colour
  #     depth: rgbd/depth
  #     beacons: { source: beacons/beacons, queue_size: 1000 }
  #     gnss: { source: gnss/gnss, queue_size: 1000 }
  #     overhead: ceiling/overhead
  #   outputs: [health]
  #   env:
  #     folder: recordings

  # - id: viewer # needs the extra `view`
  #   path: nodes/viewer.py
  #   restart_policy: on-failure
  #   health_check_timeout: 5
  #   inputs:
  #     pose: switch/pose
  #     beams: laser_odometry/beams
  #     particles: dlm/particles
  #     people: people/people
  #     motion: stereo_vo/motion
  #     dlm: dlm/estimate
  #     corners: corner_refinement/estimate
  #     landmarks: landmark_mcl/estimate
  #     ndt: ndt/estimate
  #     places: places/estimate
  #     gps: gps/estimate
  #     overhead: overhead/estimate
  #   outputs: [health]
