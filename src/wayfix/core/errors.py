"""The errors that are reported in one message."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(Exception):
    """A mistake in a file, flag or setting: where it is, what is wrong and what to do."""

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str, place: str = "") -> None:
        self.source = source
        self.cause = cause
        self.remedy = remedy
        self.place = place
        where = f"{source}, {place}" if place else f"{source}"
        super().__init__(f"{where}: {cause.rstrip('.')}. {remedy}")

    def __reduce__(self) -> tuple[type["InputError"], tuple[object, ...]]:
        """So that it comes back whole from a worker process."""
        return type(self), (self.source, self.cause, self.remedy, self.place)


class StartRefusedError(InputError):
    """A node will not join its dataflow, and restarting it would not help."""


class DeviceError(Exception):
    """A device is absent or misbehaves, and is worth trying again."""


class NodeFailedError(Exception):
    """A node of a replay died or hung."""


def choose_from(wrong: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the likely one, else all of them."""
    names = sorted(known)
    if close := get_close_matches(wrong.lower(), names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "Remove it."
