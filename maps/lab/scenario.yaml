# A laboratory of 12.2 x 7.5 m, and a robot with a short-range laser. Metres, radians and seconds.
version: 1

walls: # each a chain of points
  - [[0, 0], [12.2, 0], [12.2, 7.5], [0, 7.5], [0, 0]]
boxes: # each from one corner to the opposite one: x0, y0, x1, y1
  - [2.6, 2.6, 5.0, 4.6] # benches in the middle
  - [7.2, 2.8, 9.4, 4.4]
  - [0.0, 3.2, 0.45, 5.0] # cabinets along the walls
  - [3.5, 0.0, 5.3, 0.4]
  - [8.4, 0.0, 8.9, 0.5]
  - [11.7, 2.0, 12.2, 3.2]
  - [2.0, 7.0, 4.2, 7.5]
  - [6.0, 7.1, 6.4, 7.5]
  - [9.0, 6.9, 12.2, 7.5]

route:
  points: [[1.2, 1.2], [10.6, 1.4], [10.6, 5.7], [6.1, 5.8], [6.1, 1.6], [1.4, 1.6], [1.4, 5.8], [8.0, 5.8]]
  speed: 0.5

people:
  count: 4

wheels:
  rate: 20
  scale_error: 0.02
  heading_bias: 0.01 # radians for each metre
  slips_per_minute: 2

lidar:
  mount: { x: 0.12, z: 0.3 }
  rate: 10
  range: 4.0
  field_of_view: 4.18879 # 240 degrees
  step: 0.00628319 # 0.36 degrees
  noise: 0.015

rgbd:
  mount: { x: 0.05, z: 0.9 }
  rate: 5
  width: 320
  height: 240
  field_of_view: 1.1
