# The nodes that dataflow.yml leaves out. `wayfix init --sensors` and `wayfix replay` take from here what a robot's
# sensors or a recording's streams call for. To add one by hand, copy its block, and its wires from the end.

nodes:
  # ---- Sensors
  - id: rear_lidar # a second laser, wherever it is mounted
    path: nodes/lidar.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [scan, health]
    env:
      protocol: scip
      port: /dev/ttyACM2
      sensor: rear_lidar # its mount in robot.yaml
    restart_policy: on-failure
    health_check_timeout: 5

  - id: rgbd # a ZED as a depth camera; dora-hub's RealSense node fits here too
    path: nodes/rgbd.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [colour, depth, imu, health]
    env:
      backend: uvc # or sdk
      device: /dev/video2
      resolution: VGA
      fps: 15
    shared_memory_pool_size: 64MB
    restart_policy: on-failure
    health_check_timeout: 5

  - id: camera # one plain camera, for tags
    path: nodes/camera.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [camera, health]
    env:
      device: /dev/video0 # or a stream's URL
    shared_memory_pool_size: 64MB
    restart_policy: on-failure
    health_check_timeout: 5

  - id: beacons
    path: nodes/beacons.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [beacons, health]
    env:
      port: /dev/ttyUSB1 # or udp://:7001
    restart_policy: on-failure
    health_check_timeout: 5

  - id: gnss
    path: nodes/gnss.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [gnss, health]
    env:
      port: /dev/ttyACM1 # or udp://:7002, or a file of NMEA
      baud: 9600
    restart_policy: on-failure
    health_check_timeout: 5

  - id: ceiling # one such node for each fixed camera
    path: nodes/ceiling.py
    inputs: { alive: dora/timer/secs/5 }
    outputs: [overhead, health]
    env:
      name: hall # in the site's cameras.yaml
      device: /dev/video4 # or a stream's URL
    shared_memory_pool_size: 64MB
    restart_policy: on-failure
    health_check_timeout: 5

  - id: ros2 # takes the odometry and the scans from ROS 2, and gives it the pose
    path: nodes/ros2.py
    inputs:
      pose: arbiter/pose
      map_to_odom: arbiter/map_to_odom
      smooth: smoother/smooth
    outputs: [odometry, scan, cloud, imu, map, reset, update, health]
    env:
      scan_topic: scan
      odom_topic: odom
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Odometry and perception
  - id: cloud_odometry # for a 3-D lidar. All that listens to odometry_gate takes its odometry from here instead.
    path: operators/cloud_odometry.py
    inputs:
      odometry: odometry_gate/odometry # and a wire to `cloud`
    outputs: [odometry, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: rgbd_vo # gives odometry_gate its vision, on a robot with no laser and no stereo camera
    path: operators/rgbd_vo.py
    inputs:
      wheels: wheels/odometry
      colour: rgbd/colour
      depth: rgbd/depth
    outputs: [motion, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: stereo_depth # stands in for rgbd, so that one ZED serves stereo and depth
    path: operators/stereo_depth.py
    inputs:
      stereo: zed/stereo
    outputs: [colour, depth, health]
    shared_memory_pool_size: 64MB
    restart_policy: on-failure
    health_check_timeout: 5

  - id: rear_laser
    path: operators/laser.py
    inputs:
      odometry: odometry_gate/odometry
      scan: rear_lidar/scan
    outputs: [beams, health]
    env:
      max_range: 30.0
    restart_policy: on-failure
    health_check_timeout: 5

  - id: people
    path: operators/people.py
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth
    outputs: [people, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: sightings
    path: operators/sightings.py
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth
      hint: arbiter/hint # for the floor
    outputs: [sightings, health]
    env:
      unless_layer: keyframes # on a site with key frames, visual_map does this work
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Localizers
  - id: ndt
    path: operators/ndt.py
    inputs:
      odometry: laser_odometry/odometry
      depth: rgbd/depth # or, for a 3-D lidar, a wire to `cloud` and no `unless_layer`
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      unless_layer: keyframes # on a site with key frames, visual_map does this work
    restart_policy: on-failure
    health_check_timeout: 5

  - id: places
    path: operators/places.py
    inputs:
      odometry: laser_odometry/odometry
      colour: rgbd/colour
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      unless_layer: keyframes # on a site with key frames, visual_map does this work
    restart_policy: on-failure
    health_check_timeout: 5

  - id: landmark_mcl
    path: operators/landmark_mcl.py
    inputs:
      odometry: laser_odometry/odometry
      beacons: beacons/beacons
      sightings: sightings/sightings
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: markers
    path: operators/markers.py
    inputs:
      odometry: laser_odometry/odometry
      stereo: zed/stereo
      colour: rgbd/colour
      camera: camera/camera
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    restart_policy: on-failure
    health_check_timeout: 5

  - id: gps
    path: operators/gps.py
    inputs:
      odometry: laser_odometry/odometry
      gnss: gnss/gnss
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      uere: 1.5
    restart_policy: on-failure
    health_check_timeout: 5

  - id: overhead
    path: operators/overhead.py
    inputs:
      odometry: laser_odometry/odometry
      ceiling: ceiling/overhead # one line for each camera
      hint: arbiter/hint
      reset: keeper/reset
    outputs: [estimate, health]
    env:
      hue: 300
      diameter: 0.25
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Fusion. The robot's pose is arbiter/pose.
  - id: smoother # the pose for a controller is smoother/smooth
    path: operators/smoother.py
    inputs:
      wheels: wheels/odometry
      odometry: laser_odometry/odometry
      pose: arbiter/pose
    outputs: [smooth, health]
    env:
      rate: 50
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- Sinks
  - id: console # the page, the HTTP interface and the black box
    path: nodes/console.py
    inputs:
      wheels: wheels/odometry
      imu: wheels/imu
      lidar: lidar/scan
      rear_lidar: rear_lidar/scan
      stereo: zed/stereo
      colour: rgbd/colour
      depth: rgbd/depth
      camera: camera/camera
      beacons: beacons/beacons
      gnss: gnss/gnss
      odometry: { source: laser_odometry/odometry, queue_size: 1000 }
      beams: laser_odometry/beams
      pose: { source: arbiter/pose, queue_size: 1000 }
      smooth: smoother/smooth
      reset: keeper/reset
      wheels_driver: wheels/health
      lidar_driver: lidar/health
      rear_lidar_driver: rear_lidar/health
      zed_driver: zed/health
      rgbd_driver: rgbd/health
      camera_driver: camera/health
      beacons_driver: beacons/health
      gnss_driver: gnss/health
    outputs: [request, notice, health]
    env:
      address: 127.0.0.1 # on any other, such as 0.0.0.0, it asks for a token, which it prints
      port: 8080
    restart_policy: on-failure
    health_check_timeout: 5

  - id: recorder
    path: nodes/recorder.py
    inputs:
      wheels: { source: wheels/odometry, queue_size: 1000 }
      imu: { source: wheels/imu, queue_size: 1000 }
      lidar: { source: lidar/scan, queue_size: 1000 }
      rear_lidar: { source: rear_lidar/scan, queue_size: 1000 }
      stereo: zed/stereo
      colour: rgbd/colour
      depth: rgbd/depth
      camera: camera/camera
      beacons: { source: beacons/beacons, queue_size: 1000 }
      gnss: { source: gnss/gnss, queue_size: 1000 }
      overhead: ceiling/overhead
      reset: keeper/reset
    outputs: [health]
    env:
      folder: recordings
    restart_policy: on-failure
    health_check_timeout: 5

  - id: viewer # needs the extra `view`
    path: nodes/viewer.py
    inputs:
      pose: arbiter/pose
      beams: laser_odometry/beams
      particles: dlm/particles
      people: people/people
      motion: stereo_vo/motion
      matches: visual_map/matches
      dlm: dlm/estimate
      visual_map: visual_map/estimate
      corners: corner_refinement/estimate
      landmarks: landmark_mcl/estimate
      ndt: ndt/estimate
      places: places/estimate
      markers: markers/estimate
      gps: gps/estimate
      overhead: overhead/estimate
    outputs: [health]
    restart_policy: on-failure
    health_check_timeout: 5

  # ---- The wires from these nodes to those of dataflow.yml
  - id: laser
    inputs:
      people: people/people

  - id: laser_odometry
    inputs:
      rear_beams: rear_laser/beams

  - id: dlm
    inputs:
      beacons: beacons/beacons # narrow a search

  - id: visual_map
    inputs:
      colour: rgbd/colour
      depth: rgbd/depth

  - id: arbiter
    inputs:
      landmarks: landmark_mcl/estimate
      ndt: ndt/estimate
      places: places/estimate
      markers: markers/estimate
      gps: gps/estimate
      overhead: overhead/estimate

  - id: keeper
    inputs:
      request: ros2/reset
      console: console/request

  - id: results
    inputs:
      people: people/people
      matches: visual_map/matches
      notice: console/notice

  - id: devices
    inputs:
      rear_lidar: rear_lidar/health
      rgbd: rgbd/health
      camera: camera/health
      beacons: beacons/health
      gnss: gnss/health
      ceiling: ceiling/health
