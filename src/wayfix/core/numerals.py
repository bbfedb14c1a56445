"""Numbers and times as people and their programs write them. Every reader of text takes its numbers from here."""

import re
from decimal import Decimal, InvalidOperation

from wayfix.core.messages import SECOND

COMMA_NUMBER = re.compile(r"(?<![\w.,/])[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?![\w.]|,\d)")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class AmbiguousNumberError(ValueError):
    pass


def with_point(text: str, sure: bool = True) -> str:
    """One number, with a decimal point. Unless `sure` that a comma marks decimals here, 1,000 is refused."""
    text = text.strip().strip("\"'").replace("\N{MINUS SIGN}", "-")
    if not sure and GROUPED.fullmatch(text):
        raise AmbiguousNumberError(f"the comma in {text} may mark decimals or thousands")
    return text.replace(",", ".")


def split_values(line: str) -> list[str]:
    """A line's values, between spaces, tabs or semicolons. Commas separate them only where nothing else does."""
    words = line.replace('"', "").replace(";", " ").replace("\N{MINUS SIGN}", "-").split()
    if "," not in line:
        return words
    if len(words) == 1 or any(word.endswith(",") or word.count(",") > 1 for word in words):
        return " ".join(words).replace(",", " ").split()
    return [word.replace(",", ".") for word in words]


def with_points(text: str) -> str:
    """YAML in which decimal commas have become points, and semicolons between values commas."""
    numbers = COMMA_NUMBER.findall(re.sub(r"(?m)#.*$", "", text))
    if ";" not in text and numbers and all(GROUPED.fullmatch(number) for number in numbers):
        raise AmbiguousNumberError(f"the comma in {numbers[0]} may mark decimals or thousands")
    text = COMMA_NUMBER.sub(lambda number: with_point(number[0]), text)
    return re.sub(r"[\[{][^\n\"'#]*", lambda values: values[0].replace(";", ", "), text)


def parse_stamp(seconds: str) -> int:
    """Seconds as exact nanoseconds, which a float cannot hold for today's dates."""
    try:
        value = Decimal(seconds.replace(",", "."))
    except InvalidOperation:
        raise ValueError(f"'{seconds:.40}' is not a time in seconds") from None
    if not value.is_finite() or value.copy_abs() >= 2**63 // SECOND:
        raise ValueError(f"'{seconds:.40}' is not a time in seconds")
    return round(value * SECOND)


def format_stamp(stamp: int) -> str:
    seconds, nanoseconds = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"
