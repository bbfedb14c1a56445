"""The console's settings."""

from pathlib import Path

from pydantic import ConfigDict, Field

from wayfix.core.settings import Settings


class ConsoleSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    address: str = "127.0.0.1"
    """Where to listen. On any address but loopback, such as 0.0.0.0, each client needs the token."""
    port: int = Field(8080, ge=1, le=65535)
    """To listen on."""
    token: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]{16,200}$")
    """A token of your own. Without it, one is made where it is needed, and kept in `folder`."""
    host_names: str = ""
    """With commas: the names under which clients reach it, other than its addresses and this machine's own name."""
    folder: Path = Path("state")
    """Where the token is kept."""
    recordings: Path = Path("recordings")
    """A drive that is still to be saved as a map is recorded in `mapping` in here."""
    incidents: Path = Path("incidents")
    """Each incident is a folder in here, named by the time."""
    ring_minutes: float = Field(3.0, ge=0, le=600)
    """How far back the black box reaches. 0 switches it off."""
    ring_megabytes: float = Field(16.0, ge=0.1)
    """The cap on the black box, which is in memory. Cameras and 3-D lidars fill it sooner."""
    incidents_megabytes: float = Field(200.0, ge=0.1)
    """The cap on the incidents that it saves by itself. The oldest are deleted; those that were asked for never are."""
    keep_free: float = Field(200, ge=0)
    """Megabytes of the disk that are left for others."""
