version: 1
cameras:
  hall:
    size: [640, 480]   # of that picture
    height: 2.5        # of the camera above the floor
    points:            # column, row, x, y
      - [148, 378, 1.5, 1.0]
      - [491, 378, 1.5, -1.0]
      - [409, 98, 5.0, -1.0]
      - [230, 98, 5.0, 1.0]
