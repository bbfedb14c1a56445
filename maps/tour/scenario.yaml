# A room, a bare corridor of 24 m, a hall with people and an open square, there and back. No one sensor covers it all.
version: 1

walls:
  - [[8, 2], [8, 0], [0, 0], [0, 6], [8, 6], [8, 4.2]] # the room
  - [[8, 2], [32, 2]] # the corridor
  - [[8, 4.2], [32, 4.2]]
  - [[32, 2], [32, -2], [44, -2], [44, 2]] # the hall
  - [[32, 4.2], [32, 8], [44, 8], [44, 4.2]]
  - [[44, -2], [44, -6], [62, -6], [62, 12], [44, 12], [44, 8]] # the square
boxes:
  - [0.0, 2.0, 0.5, 3.6] # cabinets and a table
  - [2.5, 5.5, 4.5, 6.0]
  - [5.0, 0.0, 6.2, 0.5]
  - [3.0, 2.5, 4.2, 3.5]
  - [35.8, 2.8, 36.3, 3.3] # pillars
  - [39.8, 2.8, 40.3, 3.3]
  - [37.0, 7.4, 39.0, 8.0]
  - [57.5, 6.5, 58.7, 7.7] # a kiosk
changes: # since the maps were made
  removed: [[33.0, -2.0, 35.0, -1.2], [6.8, 5.0, 8.0, 6.0]]
  added: [[40.5, -2.0, 42.5, -1.2], [0.0, 5.0, 1.0, 6.0]]
open_air: [[44.05, -7, 63, 13]]

route:
  points:
    [[1.6, 1.3], [5.8, 1.5], [7.0, 3.1], [33.5, 3.1], [35.0, 0.6], [41.5, 0.6], [43.0, 3.1], [46.5, 3.1], [50.0, 0.0],
     [55.0, 1.0], [55.0, 5.5], [50.0, 6.0], [46.5, 3.1], [43.0, 3.1], [41.5, 5.6], [35.0, 5.6], [33.5, 3.1], [7.0, 3.1],
     [5.5, 4.6], [1.6, 4.4]]
  speed: 0.5

people:
  count: 8
  within: [35, 0, 41, 6]

survey: [cloud]

lidar:
  mount: { x: 0.12, z: 0.3 }
  range: 5.0

rgbd:
  mount: { x: 0.05, z: 0.9 }
  rate: 5
  width: 320
  height: 240
  field_of_view: 1.0

overhead:
  mark: { x: -0.05, z: 0.5 }
  cameras:
    room: { x: 0.3, y: 0.3, z: 2.5, pitch: 0.8, yaw: 0.5 }
    corridor: { x: 16.0, y: 3.1, z: 2.5, pitch: 0.7 }
    square: { x: 48.0, y: 3.0, z: 5.0, pitch: 0.85 }
