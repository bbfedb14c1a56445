# A corridor round a block of offices, 18 x 18 m, and a robot with a stereo camera and wheels but no laser.
version: 1

walls:
  - [[0, 0], [18, 0], [18, 18], [0, 18], [0, 0]]
boxes:
  - [2.4, 2.4, 15.6, 15.6] # the offices
  - [15.9, 0, 16.4, 0.35] # a pillar at each bend
  - [17.65, 15.7, 18, 16.2]
  - [1.9, 17.65, 2.4, 18]
  - [0, 1.7, 0.35, 2.2]
blank_walls: 0.3 # the share of the walls that have no texture or posters

route:
  points: [[3.0, 1.2], [16.8, 1.2], [16.8, 16.8], [1.2, 16.8], [1.2, 1.2], [4.0, 1.2]]
  speed: 0.6

people:
  count: 4

wheels:
  rate: 15
  scale_error: 0.02
  heading_bias: 0.01
  slips_per_minute: 2

stereo:
  mount: { x: 0.15, y: 0.06, z: 0.76 }
  rate: 15
  width: 672 # a ZED at VGA
  height: 376
  field_of_view: 1.53
  baseline: 0.12
