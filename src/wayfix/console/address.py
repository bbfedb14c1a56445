"""How the commands in a robot's folder reach its console, whatever port and token that has."""

from pathlib import Path


def local_socket(folder: Path) -> str:
    """Return the name of the console's Unix socket. It is in Linux's abstract namespace, so no file is written."""
    status = folder.stat()
    return f"\0wayfix-console-{status.st_dev}-{status.st_ino}"
