"""A simulation as files."""

from collections.abc import Callable
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.tum import write_tum
from wayfix.core.files.writing import replacing
from wayfix.core.robot import write_robot
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.io.recordings.recording import recordable
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site

SITE = "site"
REFERENCE = "reference.tum"
RECORDING = "recording.mcap"


def write_truth(simulation: Simulation, folder: Path) -> str:
    """Write the site and the reference. Returns the start pose as X,Y,YAW."""
    write_site(simulation, folder / SITE)
    write_tum(folder / REFERENCE, simulation.truth())
    return ",".join(f"{value:.6f}" for value in next(simulation.truth())[1])


def export(simulation: Simulation, folder: Path, on_progress: Callable[[float], None]) -> None:
    taken = [name for name in (SITE, REFERENCE, RECORDING, "robot.yaml") if (folder / name).exists()]
    if taken and not all((folder / name).exists() for name in (RECORDING, SITE, "start.txt")):
        raise InputError(folder / taken[0], "it would be overwritten, and is not a simulation's", "Use another --out.")
    with replacing(folder / RECORDING) as draft:
        writer = McapWriter(draft, simulation.robot())
        end = simulation.survey().last_stamp
        for stream, message in simulation.messages():
            writer.add(stream, recordable(message))
            on_progress(message.stamp / end)
        writer.close()
        (folder / "start.txt").write_text(write_truth(simulation, folder) + "\n")
        write_robot(folder / "robot.yaml", simulation.robot())
