# An empty hall of 20 x 20 m with few landmarks, and infrared beacons on the ceiling. The robot has no laser.
version: 1

walls:
  - [[0, 0], [20, 0], [20, 20], [0, 20], [0, 0]]

route: # about 250 s
  points: [[4, 4], [16, 3], [17, 10], [9, 9], [3, 11], [5, 17], [15, 16], [11, 6], [7, 14], [17, 14], [12, 11], [3, 7]]
  speed: 1.0
  laps: 2

wheels:
  rate: 10
  scale_error: 0
  heading_bias: 0
  noise: 0
  slips_per_minute: 0
  step_noise: [0.005, 0.0349] # 2 degrees

landmarks:
  count: 20
  range: 6.0
  field_of_view: 1.5708
  range_noise: 0.008
  bearing_noise: 0.01745

beacons:
  kind: presence # or range, or rssi
  radius: 2.0
  places: [[4, 4], [10, 4], [16, 4], [4, 10], [10, 10], [16, 10], [4, 16], [10, 16], [16, 16]]
