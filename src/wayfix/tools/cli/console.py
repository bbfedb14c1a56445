"""What the commands print. Results go to standard output, all else to standard error."""

import logging
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.text import Text

TELL_EVERY = 2.0  # s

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


def show_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(_printable(line))


@contextmanager
def progress_bar(doing: str = "") -> Iterator[Callable[[float], None]]:
    """Yields the function to call with the share that is done. Into a log, work that has a name gives lines instead."""
    from wayfix.core.kernels.kernel import count_compiled

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn(), "{task.description}"
    progress = Progress(*columns, console=_console, transient=True, disable=not _console.is_terminal)
    task = progress.add_task("", total=None)
    ended = threading.Event()
    before = count_compiled()

    def tell() -> None:
        while not ended.wait(TELL_EVERY):
            compiled = count_compiled() - before
            note = f" (kernels compiled, once for this machine: {compiled})" * (compiled > 0)
            progress.update(task, description=note)
            if not _console.is_terminal:
                _console.print(f"{doing}: {progress.tasks[0].completed:.0%}{note}", markup=False)

    teller = threading.Thread(target=tell if doing or _console.is_terminal else None)
    with progress if _console.is_terminal else nullcontext():
        teller.start()
        try:
            yield lambda share: progress.update(task, total=1.0, completed=share)
        finally:
            ended.set()
            teller.join()
