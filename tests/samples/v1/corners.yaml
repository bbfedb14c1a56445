# Corners of the floor plan, for corner_refinement. Edit freely: metres and radians in the map frame.
# A corner is seen from within `opening` / 2 of its `facing`; leave both out if it is seen from everywhere.
# Its zone's box [x0, y0, x1, y1] is where the robot looks for it. A pair is two corners seen together.
version: 1
corners:
  "c1": {x: 0.0, y: 0.0, facing: 0.79, opening: 1.57}
  "c2": {x: 0.0, y: 1.7, facing: -0.79, opening: 1.57}
  "c3": {x: 0.0, y: 2.2, facing: 0.79, opening: 1.57}
  "c4": {x: 0.35, y: 1.7, facing: -0.79, opening: 4.71}
  "c5": {x: 0.35, y: 2.2, facing: 0.79, opening: 4.71}
  "c6": {x: 2.4, y: 2.4, facing: -2.36, opening: 4.71}
  "c7": {x: 0.0, y: 18.0, facing: -0.79, opening: 1.57}
  "c8": {x: 1.9, y: 17.65, facing: -2.36, opening: 4.71}
  "c9": {x: 1.9, y: 18.0, facing: -2.36, opening: 1.57}
  "c10": {x: 2.4, y: 15.6, facing: 2.36, opening: 4.71}
  "c11": {x: 2.4, y: 17.65, facing: -0.79, opening: 4.71}
  "c12": {x: 2.4, y: 18.0, facing: -0.79, opening: 1.57}
  "c13": {x: 15.6, y: 2.4, facing: -0.79, opening: 4.71}
  "c14": {x: 15.9, y: 0.0, facing: 2.36, opening: 1.57}
  "c15": {x: 15.9, y: 0.35, facing: 2.36, opening: 4.71}
  "c16": {x: 16.4, y: 0.0, facing: 0.79, opening: 1.57}
  "c17": {x: 16.4, y: 0.35, facing: 0.79, opening: 4.71}
  "c18": {x: 18.0, y: 0.0, facing: 2.36, opening: 1.57}
  "c19": {x: 15.6, y: 15.6, facing: 0.79, opening: 4.71}
  "c20": {x: 17.65, y: 15.7, facing: -2.36, opening: 4.71}
  "c21": {x: 17.65, y: 16.2, facing: 2.36, opening: 4.71}
  "c22": {x: 18.0, y: 15.7, facing: -2.36, opening: 1.57}
  "c23": {x: 18.0, y: 16.2, facing: 2.36, opening: 1.57}
  "c24": {x: 18.0, y: 18.0, facing: -2.36, opening: 1.57}
zones:
  - box: [-4.5, -4.5, 6.9, 6.9]
    corners: ["c1", "c2", "c3", "c4", "c5", "c6"]
    pairs: [["c1", "c2"], ["c1", "c4"], ["c1", "c5"], ["c1", "c6"], ["c2", "c4"], ["c2", "c6"], ["c3", "c5"], ["c3", "c6"], ["c4", "c5"], ["c4", "c6"], ["c5", "c6"]]
  - box: [-4.5, 11.1, 6.9, 22.5]
    corners: ["c7", "c8", "c9", "c10", "c11", "c12"]
    pairs: [["c7", "c8"], ["c7", "c9"], ["c7", "c10"], ["c7", "c11"], ["c8", "c9"], ["c8", "c10"], ["c8", "c11"], ["c9", "c10"], ["c10", "c11"], ["c10", "c12"], ["c11", "c12"]]
  - box: [11.1, -4.5, 22.5, 6.9]
    corners: ["c13", "c14", "c15", "c16", "c17", "c18"]
    pairs: [["c13", "c14"], ["c13", "c15"], ["c13", "c16"], ["c13", "c17"], ["c13", "c18"], ["c14", "c15"], ["c15", "c17"], ["c15", "c18"], ["c16", "c17"], ["c16", "c18"], ["c17", "c18"]]
  - box: [11.1, 11.1, 22.5, 22.5]
    corners: ["c19", "c20", "c21", "c22", "c23", "c24"]
    pairs: [["c19", "c20"], ["c19", "c21"], ["c19", "c22"], ["c19", "c23"], ["c19", "c24"], ["c20", "c21"], ["c20", "c22"], ["c20", "c24"], ["c21", "c23"], ["c21", "c24"], ["c23", "c24"]]
