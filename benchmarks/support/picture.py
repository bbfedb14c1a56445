"""The README's picture: a map that was made, and one moment of a replay on it in a crowd."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy.ndimage import distance_transform_edt

from benchmarks.support.common import laser_log, save_plot
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.ros_map import read_ros_map

SCAN, REACH = 6000, 5.0  # the moment that is shown, and the metres about it


def draw(site: Path, result: Path) -> None:
    grid, (_, steps) = read_ros_map(site / "map.yaml"), laser_log("intel", "crowd60")
    mapped, tracked = (read_tum(folder / "trajectory.tum") for folder in (site, result))
    beams, corner = steps[SCAN][1], complex(*grid.origin[:2])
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
