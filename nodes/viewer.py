"""Shows the map, particles, beams by class, people, a camera's matches and each localizer's reliability in Rerun."""

import logging
from pathlib import Path

from pydantic import Field

import wayfix
from wayfix import Beams, Estimate, People, VisualMotion
from wayfix.library import SECOND, Canvas, Message, Particles, PictureMatches, load_rerun


class Settings(wayfix.Settings):
    address: str = "127.0.0.1"
    """Where to listen for Rerun's viewer. 0.0.0.0 lets other machines in."""
    port: int = Field(9876, ge=1, le=65535)
    """To listen on."""
    file: Path | None = None
    """Write this .rrd file instead of listening."""
    max_rate: float = Field(10.0, gt=0)
    """Drawings a second of each input."""


class Operator(wayfix.Operator):
    inputs = {
        "pose": Estimate,
        "beams": Beams,
        "particles": Particles,
        "people": People,
        "motion": VisualMotion,
        "matches": PictureMatches,
        "*": Estimate,
    }
    optional = ("beams", "particles", "people", "motion", "matches", "*")
    can_wait = True
    settings: Settings

    def setup(self) -> None:
        load_rerun()

    def open(self) -> None:
        settings, grid = self.settings, self.site.grid if self.shared.map and "grid" in self.site.files else None
        self.canvas, self.drawn = Canvas(grid, settings.file, settings.address, settings.port), dict[str, int]()
        self.pose: Estimate | None = None
        if not settings.file:
            logging.getLogger("wayfix.viewer").info(
                f"Watch with: rerun rerun+http://{settings.address}:{settings.port}/proxy"
            )

    def on_other(self, port: str, message: Message) -> None:
        if port == "pose" and isinstance(message, Estimate):
            self.pose = message
        if not self.pose or abs(message.stamp - self.drawn.get(port, -SECOND)) < 0.9 * SECOND / self.settings.max_rate:
            return
        self.drawn[port] = message.stamp
        match message:
            case Estimate() if port == "pose":
                self.canvas.pose(message)
            case Estimate():
                self.canvas.reliability(port, message)
            case Beams():
                self.canvas.beams(message, self.pose.pose)
            case People():
                self.canvas.people(message, self.pose.pose)
            case Particles():
                self.canvas.particles(message)
            case VisualMotion():
                self.canvas.features(message)
            case PictureMatches():
                self.canvas.matches(message)

    def close(self) -> None:
        self.canvas.close()


if __name__ == "__main__":
    Operator.run()
