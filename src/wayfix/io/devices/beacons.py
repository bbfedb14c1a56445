"""A beacon receiver's line protocol: `B id`, `R id metres` or `S id dBm`."""

from wayfix.core.messages import BeaconReading
from wayfix.io.devices.lines import words_of
from wayfix.sensors.landmarks.readings import impossibility

VALUES = {"B": (), "R": ("range",), "S": ("rssi",)}


def decode_reading(line: bytes, stamp: int) -> BeaconReading | None:
    """None for an empty line or a # comment. ValueError for anything else that is not the protocol."""
    if not (words := [word.decode() for word in words_of(line)]):
        return None
    names = VALUES.get(words[0].upper())
    if names is None or len(words) != 2 + len(names):
        raise ValueError("expected `B id`, `R id metres` or `S id dBm`")
    values = dict(zip(names, map(float, words[2:]), strict=True))
    if not all(abs(value) < 1e9 for value in values.values()):
        raise ValueError("it holds an unusable number")
    reading = BeaconReading(stamp, words[1], **values)
    if why := impossibility(reading):
        raise ValueError(why)
    return reading
