"""The README's pictures: maps that were made by a laser and by a camera, and replays on them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy.ndimage import distance_transform_edt

from benchmarks.support.common import laser_log, save_plot
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.io.results.matches import COLUMNS, MATCHES, PICTURES
from wayfix.io.results.poses import POSES, read_poses
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.layers import Site
from wayfix.site.ros_map import read_ros_map

SCAN = 6000  # the one that is shown
REACH = 5.0  # m about it


def draw(site: Path, result: Path) -> None:
    grid = read_ros_map(site / "map.yaml")
    _, steps = laser_log("intel", "crowd60")
    mapped, tracked = (read_tum(folder / "trajectory.tum") for folder in (site, result))
    beams = steps[SCAN][1]
    corner = complex(*grid.origin[:2])
    _, x, y, yaw = tracked[np.abs(tracked[:, 0] - beams.stamp / SECOND).argmin()]
    ends = complex(x, y) + beams.ends @ [1, 1j] * np.exp(1j * yaw)
    cells = (ends - corner) / grid.resolution
    on_wall = distance_transform_edt(grid.cells != OCCUPIED)[cells.imag.astype(int), cells.real.astype(int)] < 3

    figure, (whole, near) = plt.subplots(1, 2, figsize=(10, 5.4), layout="constrained")
    far = corner + grid.resolution * complex(*grid.cells.shape[::-1])
    grey = np.select([grid.cells == OCCUPIED, grid.cells == FREE], [0.1, 1.0], 0.88)
    for plot, track, title in (whole, mapped, "Mapped from one drive"), (near, tracked, "Tracked on it in a crowd"):
        plot.imshow(grey, "gray", vmin=0, origin="lower", extent=(corner.real, far.real, corner.imag, far.imag))
        plot.plot(*track[:, 1:3].T, color="tab:blue", linewidth=0.6)
        plot.set(title=title, xticks=[], yticks=[], facecolor="0.88")
    for chosen, colour, label in (on_wall, "tab:green", "beams on walls"), (~on_wall, "tab:orange", "on people"):
        rays = [[(x, y), (end.real, end.imag)] for end in ends[chosen]]
        near.add_collection(LineCollection(rays, colors=colour, linewidths=0.4, alpha=0.5))
        near.plot(ends[chosen].real, ends[chosen].imag, ".", color=colour, markersize=4, label=label)
    near.plot(x, y, "o", color="tab:blue", label="robot")
    near.set(xlim=(x - REACH, x + REACH), ylim=(y - REACH, y + REACH))
    near.legend(loc="lower right")
    whole.add_patch(plt.Rectangle((x - REACH, y - REACH), 2 * REACH, 2 * REACH, fill=False, color="tab:orange"))
    save_plot(figure, "intel.png")


def draw_camera_site(site: Path, result: Path) -> None:
    """Draw a floor that a camera has mapped with a later drive on it, and two of that drive's pictures."""
    layers = Site(site)
    grid = layers.grid
    figure, plots = plt.subplot_mosaic([["map", "same"], ["map", "opposite"]], figsize=(10, 5.4), layout="constrained")
    low, high = grid.to_map(np.array([(0, 0), grid.cells.shape[::-1]]))
    grey = np.select([grid.cells == OCCUPIED, grid.cells == FREE], [0.1, 1.0], 0.88)
    plots["map"].imshow(grey, "gray", vmin=0, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    plots["map"].plot(*read_tum(site / "trajectory.tum")[:, 1:3].T, color="tab:blue", linewidth=1, label="mapping")
    poses = read_poses(result / POSES)
    poses = poses[poses["status"] == "tracking"]
    plots["map"].plot(poses["x"], poses["y"], color="tab:green", linewidth=1, label="on another day")
    plots["map"].legend(loc="center")
    plots["map"].set(title="Mapped by a stereo camera", xticks=[], yticks=[])

    sheet = plt.imread(result / MATCHES)
    tiles = [tile for row in np.vsplit(sheet, PICTURES // COLUMNS) for tile in np.hsplit(row, COLUMNS)]
    shown = {
        "same": (tiles[2], "Mapped points, found in other light"),
        "opposite": (tiles[-2], "Driving the other way"),
    }
    for name, (tile, title) in shown.items():
        plots[name].imshow(tile)
        plots[name].set(title=title, xticks=[], yticks=[])
    save_plot(figure, "camera.png")
