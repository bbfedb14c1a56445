"""What the commands print. Results go to standard output, all else to standard error."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.text import Text

_console = Console(stderr=True, soft_wrap=True, highlight=False)


class _OnceEach(logging.Handler):
    """A file is read by this process and by nodes too, and each has the same to say of it."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._shown:
            self._shown.add(text)
            prefix = ("warning: ", "yellow") if record.levelno >= logging.WARNING else ""
            _console.print(Text.assemble(prefix, _printable(text)))


class _Lines:
    def __init__(self, doing: str) -> None:
        self._doing, self._shown = doing, time.monotonic()

    def __call__(self, share: float) -> None:
        if (now := time.monotonic()) > self._shown + 2.5:
            self._shown = now
            _console.print(f"{self._doing}: {share:.0%}")


def _printable(text: str) -> str:
    """A name from a file must not steer the terminal, and a file's name need not be valid Unicode."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def show_log() -> None:
    logger = logging.getLogger("wayfix")
    logger.addHandler(_OnceEach())
    logger.setLevel(logging.INFO)


def show_error(error: Exception) -> None:
    _console.print(Text.assemble(("error: ", "bold red"), _printable(str(error).strip())))


def show_figures(figures: Mapping[str, object]) -> None:
    width = max(map(len, figures))
    for name, value in figures.items():
        print(_printable(f"  {name:<{width}}  {value}"))


@contextmanager
def progress_bar(doing: str = "") -> Iterator[Callable[[float], None]]:
    """Yields the function to call with the share that is done. Into a log, work that has a name gives lines instead."""
    if doing and not _console.is_terminal:
        yield _Lines(doing)
        return
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=_console, transient=True, disable=not _console.is_terminal) as progress:
        task = progress.add_task("", total=None)
        yield lambda share: progress.update(task, total=1.0, completed=share)
