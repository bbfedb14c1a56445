# Outdoors, with a laser, a camera and GPS, each of which fails somewhere. Metres, radians and seconds.
version: 1

walls: # a road between two buildings, a square at its east end, and a car park north of that
  - [[-4, 0], [44, 0], [44, -10], [74, -10], [74, 18], [64, 18], [64, 40], [38, 40], [38, 18], [44, 18], [44, 8], [-4, 8], [-4, 0]]
boxes:
  - [-2.0, 0.0, 0.0, 1.0] # porches at the road's west end
  - [2.0, 7.0, 3.5, 8.0]
  - [46.0, 27.0, 46.5, 27.5] # lamp posts in the car park
  - [56.0, 31.0, 56.5, 31.5]
open_air: [[-5, -11, 75, 41]]
blank_walls: 0.0
resolution: 0.1

changes:
  removed:
    # The stalls on the square have all been set up 4 m farther east, so the laser fits well in the wrong place.
    - [52.0, -0.5, 53.5, 1.0]
    - [56.0, 0.0, 57.0, 1.5]
    - [59.5, -1.0, 61.5, 0.5]
    - [51.5, 7.0, 53.0, 8.0]
    - [55.5, 6.5, 56.5, 8.0]
    # The cars have gone, so little of the car park is as the map and the pictures have it.
    - [42.0, 20.0, 46.4, 21.8]
    - [42.0, 23.0, 46.4, 24.8]
    - [47.5, 33.0, 49.3, 37.4]
    - [50.5, 33.0, 52.3, 37.4]
    - [53.5, 33.0, 55.3, 37.4]
    - [57.5, 22.0, 61.9, 23.8]
    - [57.5, 25.0, 61.9, 26.8]
    - [38.6, 27.0, 40.4, 31.4]
  added:
    - [56.0, -0.5, 57.5, 1.0]
    - [60.0, 0.0, 61.0, 1.5]
    - [63.5, -1.0, 65.5, 0.5]
    - [55.5, 7.0, 57.0, 8.0]
    - [59.5, 6.5, 60.5, 8.0]
    - [49.0, 36.0, 53.4, 37.8]

route:
  points: [[0, 4], [66, 4], [66, 12], [54, 14], [54, 30], [43, 30]]
  speed: 1.0

survey: [places]

lidar:
  mount: { x: 0.12, z: 0.3 }
  rate: 10
  range: 10.0
  field_of_view: 4.71239 # 270 degrees
  step: 0.00872665 # 0.5 degrees
  noise: 0.02

rgbd:
  mount: { x: 0.05, z: 1.2 }
  rate: 2
  width: 360
  height: 200
  field_of_view: 1.3

gnss:
  origin: { latitude: 47.0, longitude: 8.0, heading: 0.4 }
  mount: { x: -0.2, y: 0.1, z: 1.0 }
  rate: 5
  hdop: 0.9
  noise: 1.0
  multipath: # between the buildings, where the laser cannot tell how far along the road it is
    - { zone: [10, -3, 40, 11], offset: [-12, 5] }
