"""Numbers and times as they are written in text."""

from decimal import Decimal, InvalidOperation

from wayfix.messages import SECOND


def parse_stamp(seconds: str) -> int:
    """Seconds as exact nanoseconds, which a float cannot hold for today's dates."""
    try:
        value = Decimal(seconds)
    except InvalidOperation:
        raise ValueError(f"'{seconds:.40}' is not a time in seconds") from None
    if not value.is_finite() or value.copy_abs() >= 2**63 // SECOND:
        raise ValueError(f"'{seconds:.40}' is not a time in seconds")
    return round(value * SECOND)


def format_stamp(stamp: int) -> str:
    seconds, nanoseconds = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{seconds}.{nanoseconds:09d}"
