"""Text files, whatever their compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from wayfix.core.errors import InputError

MAX_LINE = 1_000_000  # characters; a scan of 20,000 beams takes a fifth of that
MAX_FILE = 8_000_000  # characters of a file that is read whole


class CutShortError(InputError):
    """A compressed file ends early. The lines before the cut are good."""


def unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(path, "no such file", "Check the path.")
    if isinstance(error, IsADirectoryError):
        return InputError(path, "this is a folder", "Name a file.")
    return InputError(path, f"cannot be read ({error.strerror or error})", "Check the file and its permissions.")


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Stream (number, line). Every line ends with \\n, except perhaps the last."""
    number = 0
    try:
        with ExitStack() as stack:
            text = _decode(stack.enter_context(path.open("rb")), stack)
            while line := text.readline(MAX_LINE):
                number += 1
                if len(line) == MAX_LINE:
                    cause = f"the line is longer than {MAX_LINE:,} characters"
                    raise InputError(path, cause, "Check that this is the right file.", f"line {number}")
                yield number, line
    except EOFError:
        raise CutShortError(path, "the compressed data ends early", "Copy it again.", f"line {number + 1}") from None
    except UnicodeError:
        raise InputError(path, "this is not text", "Save it as UTF-8.", f"line {number + 1}") from None
    except zlib.error:
        raise InputError(path, "the compressed data is damaged", "Copy it again.", f"line {number + 1}") from None
    except OSError as error:
        raise unreadable(path, error) from None


def read_text(path: Path) -> str:
    lines = []
    size = 0
    for _, line in read_lines(path):
        size += len(line)
        if size > MAX_FILE:
            raise InputError(path, f"it holds over {MAX_FILE:,} characters", "Check that this is the right file.")
        lines.append(line)
    return "".join(lines)


def _decode(file: io.BufferedReader, stack: ExitStack) -> io.TextIOWrapper:
    magic = file.peek(3)
    if magic.startswith(b"\x1f\x8b"):
        file = cast(io.BufferedReader, stack.enter_context(gzip.GzipFile(fileobj=file)))
    elif magic.startswith(b"BZh"):
        file = cast(io.BufferedReader, stack.enter_context(bz2.BZ2File(file)))
    # Stray bytes, as in a comment saved in a legacy code page, must not refuse a whole file.
    return stack.enter_context(io.TextIOWrapper(file, _encoding(file.peek(4)[:4]), errors="surrogateescape"))


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = [byte == 0 for byte in head]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"
