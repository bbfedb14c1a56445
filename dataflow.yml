# The robot's graph. Check it with `wayfix check`, run it with `dora up && dora start dataflow.yml`, or feed
# it a recording with `wayfix replay`. With no hardware, try `wayfix init DIR --simulate`.
#
#   wheels ---------------- odometry_gate --.
#   lidar -------- laser -- laser_odometry -+-- dlm ----------------.
#   zed ---------- stereo_vo, vertical_edges -- corner_refinement --+-- arbiter -- keeper, results
#   rgbd --------- people, sightings ---------- ndt, places --------+
#   beacons, gnss, ceiling ----------- landmark_mcl, gps, overhead -'
#
# Settings stand under each `env`; those in comments show the defaults. The operators of a group share a process.
# From outside it, one of them is GROUP/ID, and the group lists each wire that enters or leaves it.
# Dora restarts a node that crashes, or whose `health` stops for health_check_timeout seconds.

health_check_interval: 0.5

env: # seen by every node
  map: maps/lab # a ROS map's YAML file, or a site folder
  robot: robot.yaml
  # start: 1.2,1.2,0 # X,Y,YAW on the map. Without it: the last saved pose, or else a search.
  DORA_NODE_SHM_POOL_SIZE: 1048576 # bytes; a node that sends pictures has a shared_memory_pool_size of its own
  ARROW_DEFAULT_MEMORY_POOL: system # Arrow's own allocator would keep 4 MB in each process

nodes:

  # ---- From the wheels and the laser to the pose, which is localization/arbiter/pose
  - id: localization
    path: nodes/group.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      imu: wheels/imu
      odometry: wheels/odometry
      motion: stereo_vision/stereo_vo/motion
      people: depth_vision/people/people
      scan: lidar/scan
      beacons: beacons/beacons
      reset: sinks/keeper/reset
      corner_refinement_estimate: stereo_vision/corner_refinement/estimate
      landmark_mcl_estimate: absolute/landmark_mcl/estimate
      ndt_estimate: depth_vision/ndt/estimate
      places_estimate: depth_vision/places/estimate
      gps_estimate: absolute/gps/estimate
      overhead_estimate: absolute/overhead/estimate
    outputs: [laser_odometry/odometry, laser_odometry/beams, dlm/estimate, dlm/particles, dlm/changes,
              arbiter/pose, arbiter/map_to_odom, arbiter/hint, arbiter/vote, health]
    env:
      operators: |

        - id: odometry_gate
          path: operators/odometry_gate.py
          inputs:
            imu: wheels/imu # the gyro, if there is one
            wheels: wheels/odometry
            vision: stereo_vision/stereo_vo/motion

        - id: laser
          path: operators/laser.py
          inputs:
            odometry: odometry_gate/odometry
            people: depth_vision/people/people
            scan: lidar/scan # or, for a 3-D lidar, a wire to `cloud`
          env:
            max_range: 30.0
            # min_range: 0.0

        - id: laser_odometry
          path: operators/laser_odometry.py
          inputs:
            odometry: odometry_gate/odometry
            beams: laser/beams # one line for each laser
          env: # about the wheels and the laser: the same as dlm's
            drive: differential # or omnidirectional

        - id: dlm
          path: operators/dlm.py # or operators/mcl.py, for classic adaptive MCL
          inputs:
            odometry: laser_odometry/odometry
            beams: laser_odometry/beams
            beacons: beacons/beacons # narrow a search
            hint: arbiter/hint
            reset: sinks/keeper/reset
          env:
            drive: differential # or omnidirectional
            # distance_noise: 0.07
            # turn_noise: 0.08
            # drift_noise: 0.05
            # recover: true

        - id: arbiter
          path: operators/fusion.py # or operators/switch.py, to follow one localizer at a time
          inputs:
            odometry: laser_odometry/odometry
            wheels: wheels/odometry # carries the pose while the odometry restarts
            reset: sinks/keeper/reset
            dlm: dlm/estimate # one line for each localizer
            corners: stereo_vision/corner_refinement/estimate
            landmarks: absolute/landmark_mcl/estimate
            ndt: depth_vision/ndt/estimate
            places: depth_vision/places/estimate
            gps: absolute/gps/estimate
            overhead: absolute/overhead/estimate
          env:
            penalty: 0.12

  # ---- The stereo camera
  - id: stereo_vision
    path: nodes/group.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      wheels_odometry: wheels/odometry
      stereo: zed/stereo
      laser_odometry_odometry: localization/laser_odometry/odometry
      hint: localization/arbiter/hint
      reset: sinks/keeper/reset
    outputs: [stereo_vo/motion, corner_refinement/estimate, health]
    env:
      operators: |

        - id: stereo_vo
          path: operators/stereo_vo.py
          inputs:
            wheels: wheels/odometry
            stereo: zed/stereo

        - id: vertical_edges
          path: operators/vertical_edges.py
          inputs:
            odometry: localization/laser_odometry/odometry
            stereo: zed/stereo
            hint: localization/arbiter/hint

        - id: corner_refinement
          path: operators/corner_refinement.py
          inputs:
            odometry: localization/laser_odometry/odometry
            edges: vertical_edges/edges
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset

  # ---- The colour and depth camera
  - id: depth_vision
    path: nodes/group.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth
      odometry: localization/laser_odometry/odometry
      hint: localization/arbiter/hint
      reset: sinks/keeper/reset
    outputs: [people/people, ndt/estimate, places/estimate, sightings/sightings, health]
    env:
      operators: |

        - id: people
          path: operators/people.py
          inputs:
            colour: rgbd/colour
            depth: rgbd/depth

        - id: sightings
          path: operators/sightings.py
          inputs:
            colour: rgbd/colour
            depth: rgbd/depth

        - id: ndt
          path: operators/ndt.py
          inputs:
            odometry: localization/laser_odometry/odometry
            depth: rgbd/depth # or, for a 3-D lidar, a wire to `cloud`
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset

        - id: places
          path: operators/places.py
          inputs:
            odometry: localization/laser_odometry/odometry
            colour: rgbd/colour
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset

  # ---- Landmarks, beacons, satellites and fixed cameras
  - id: absolute
    path: nodes/group.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      odometry: localization/laser_odometry/odometry
      beacons: beacons/beacons
      sightings: depth_vision/sightings/sightings
      hint: localization/arbiter/hint
      reset: sinks/keeper/reset
      gnss: gnss/gnss
      overhead: ceiling/overhead
    outputs: [landmark_mcl/estimate, gps/estimate, overhead/estimate, health]
    env:
      operators: |

        - id: landmark_mcl
          path: operators/landmark_mcl.py
          inputs:
            odometry: localization/laser_odometry/odometry
            beacons: beacons/beacons
            sightings: depth_vision/sightings/sightings
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset

        - id: gps
          path: operators/gps.py
          inputs:
            odometry: localization/laser_odometry/odometry
            gnss: gnss/gnss
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset
          env:
            uere: 1.5

        - id: overhead
          path: operators/overhead.py
          inputs:
            odometry: localization/laser_odometry/odometry
            ceiling: ceiling/overhead # one line for each camera
            hint: localization/arbiter/hint
            reset: sinks/keeper/reset
          env:
            hue: 300
            diameter: 0.25

  # ---- What is kept and told
  - id: sinks
    path: nodes/group.py
    restart_policy: on-failure
    health_check_timeout: 5
    inputs:
      pose: { source: localization/arbiter/pose, queue_size: 1000 }
      odometry: { source: localization/laser_odometry/odometry, queue_size: 1000 }
      people: depth_vision/people/people
      vote: localization/arbiter/vote
      changes: localization/dlm/changes
      wheels_health: wheels/health
      lidar_health: lidar/health
      zed_health: zed/health
      rgbd_health: rgbd/health
      beacons_health: beacons/health
      gnss_health: gnss/health
      ceiling_health: ceiling/health
    outputs: [keeper/reset, health]
    env:
      operators: |

        - id: keeper
          path: nodes/pose_store.py
          inputs:
            pose: localization/arbiter/pose
            # request: ros2/reset

        - id: results
          path: nodes/results.py
          inputs:
            odometry: localization/laser_odometry/odometry
            people: depth_vision/people/people
            pose: localization/arbiter/pose
            vote: localization/arbiter/vote
            changes: localization/dlm/changes
          env:
            folder: results

        - id: devices # says which are missing
          path: nodes/devices.py
          inputs:
            wheels: wheels/health
            lidar: lidar/health
            zed: zed/health
            rgbd: rgbd/health
            beacons: beacons/health
            gnss: gnss/health
            ceiling: ceiling/health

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
  #     pose: localization/arbiter/pose
  #     map_to_odom: localization/arbiter/map_to_odom
  #   outputs: [odometry, scan, cloud, imu, map, reset, update, health]
  #   env:
  #     scan_topic: scan
  #     odom_topic: odom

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
  #     pose: localization/arbiter/pose
  #     beams: localization/laser_odometry/beams
  #     particles: localization/dlm/particles
  #     people: depth_vision/people/people
  #     motion: stereo_vision/stereo_vo/motion
  #     dlm: localization/dlm/estimate
  #     corners: stereo_vision/corner_refinement/estimate
  #     landmarks: absolute/landmark_mcl/estimate
  #     ndt: depth_vision/ndt/estimate
  #     places: depth_vision/places/estimate
  #     gps: absolute/gps/estimate
  #     overhead: absolute/overhead/estimate
  #   outputs: [health]
