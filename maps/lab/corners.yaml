# Corners of the floor plan, for corner_refinement. Edit freely: metres and radians in the map frame.
# A corner is seen from within `opening` / 2 of its `facing`; leave both out if it is seen from everywhere.
# Its zone's box [x0, y0, x1, y1] is where the robot looks for it. A pair is two corners seen together.
version: 1
corners:
  "c1": {x: 0.0, y: 0.0, facing: 0.79, opening: 1.57}
  "c2": {x: 0.0, y: 3.2, facing: -0.79, opening: 1.57}
  "c3": {x: 0.0, y: 5.0, facing: 0.79, opening: 1.57}
  "c4": {x: 0.0, y: 7.5, facing: -0.79, opening: 1.57}
  "c5": {x: 0.45, y: 3.2, facing: -0.79, opening: 4.71}
  "c6": {x: 0.45, y: 5.0, facing: 0.79, opening: 4.71}
  "c7": {x: 2.0, y: 7.0, facing: -2.36, opening: 4.71}
  "c8": {x: 2.0, y: 7.5, facing: -2.36, opening: 1.57}
  "c9": {x: 2.6, y: 2.6, facing: -2.36, opening: 4.71}
  "c10": {x: 2.6, y: 4.6, facing: 2.36, opening: 4.71}
  "c11": {x: 5.0, y: 2.6, facing: -0.79, opening: 4.71}
  "c12": {x: 5.0, y: 4.6, facing: 0.79, opening: 4.71}
  "c13": {x: 3.5, y: 0.0, facing: 2.36, opening: 1.57}
  "c14": {x: 3.5, y: 0.4, facing: 2.36, opening: 4.71}
  "c15": {x: 5.3, y: 0.0, facing: 0.79, opening: 1.57}
  "c16": {x: 5.3, y: 0.4, facing: 0.79, opening: 4.71}
  "c17": {x: 4.2, y: 7.0, facing: -0.79, opening: 4.71}
  "c18": {x: 4.2, y: 7.5, facing: -0.79, opening: 1.57}
  "c19": {x: 6.0, y: 7.5, facing: -2.36, opening: 1.57}
  "c20": {x: 6.4, y: 7.5, facing: -0.79, opening: 1.57}
  "c21": {x: 7.2, y: 2.8, facing: -2.36, opening: 4.71}
  "c22": {x: 7.2, y: 4.4, facing: 2.36, opening: 4.71}
  "c23": {x: 8.4, y: 0.0, facing: 2.36, opening: 1.57}
  "c24": {x: 8.4, y: 0.5, facing: 2.36, opening: 4.71}
  "c25": {x: 8.9, y: 0.0, facing: 0.79, opening: 1.57}
  "c26": {x: 8.9, y: 0.5, facing: 0.79, opening: 4.71}
  "c27": {x: 9.4, y: 2.8, facing: -0.79, opening: 4.71}
  "c28": {x: 9.4, y: 4.4, facing: 0.79, opening: 4.71}
  "c29": {x: 9.0, y: 6.9, facing: -2.36, opening: 4.71}
  "c30": {x: 9.0, y: 7.5, facing: -2.36, opening: 1.57}
  "c31": {x: 12.2, y: 6.9, facing: -2.36, opening: 1.57}
  "c32": {x: 11.7, y: 2.0, facing: -2.36, opening: 4.71}
  "c33": {x: 11.7, y: 3.2, facing: 2.36, opening: 4.71}
  "c34": {x: 12.2, y: 0.0, facing: 2.36, opening: 1.57}
  "c35": {x: 12.2, y: 2.0, facing: -2.36, opening: 1.57}
  "c36": {x: 12.2, y: 3.2, facing: 2.36, opening: 1.57}
zones:
  - box: [-4.5, -4.5, 4.5, 4.5]
    corners: ["c1"]
    pairs: []
  - box: [-4.5, -1.3, 6.5, 12.0]
    corners: ["c2", "c3", "c4", "c5", "c6", "c7", "c8"]
    pairs: [["c2", "c5"], ["c3", "c4"], ["c3", "c6"], ["c3", "c7"], ["c3", "c8"], ["c4", "c6"], ["c4", "c7"], ["c4", "c8"], ["c5", "c6"], ["c6", "c7"], ["c6", "c8"], ["c7", "c8"]]
  - box: [-1.9, -1.9, 9.5, 9.1]
    corners: ["c9", "c10", "c11", "c12"]
    pairs: [["c9", "c10"], ["c9", "c11"], ["c10", "c12"], ["c11", "c12"]]
  - box: [-1.0, -4.5, 9.8, 4.9]
    corners: ["c13", "c14", "c15", "c16"]
    pairs: [["c13", "c14"], ["c14", "c16"], ["c15", "c16"]]
  - box: [-0.3, 2.5, 10.9, 12.0]
    corners: ["c17", "c18", "c19", "c20"]
    pairs: [["c17", "c18"], ["c17", "c19"], ["c18", "c19"]]
  - box: [2.7, -4.5, 13.9, 8.9]
    corners: ["c21", "c22", "c23", "c24", "c25", "c26", "c27", "c28"]
    pairs: [["c21", "c22"], ["c21", "c23"], ["c21", "c24"], ["c21", "c26"], ["c21", "c27"], ["c22", "c28"], ["c23", "c24"], ["c24", "c26"], ["c24", "c27"], ["c25", "c26"], ["c25", "c27"], ["c26", "c27"], ["c27", "c28"]]
  - box: [4.5, 2.4, 16.7, 12.0]
    corners: ["c29", "c30", "c31"]
    pairs: [["c29", "c30"], ["c29", "c31"]]
  - box: [7.2, -4.5, 16.7, 7.7]
    corners: ["c32", "c33", "c34", "c35", "c36"]
    pairs: [["c32", "c33"], ["c32", "c34"], ["c32", "c35"], ["c33", "c36"], ["c34", "c35"]]
