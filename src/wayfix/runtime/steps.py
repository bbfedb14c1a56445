"""Cutting a recording into steps. A step is the recorded messages that share a stamp."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wayfix.core.messages import SECOND, Image, Imu, Message
from wayfix.io.recordings.recording import Recording, recordable

LONGEST_GYRO_WAIT = SECOND // 2


class Step(NamedTuple):
    stamp: int
    messages: list[tuple[str, Message]]
    """Each with the name of its stream."""

    def image_streams(self) -> list[str]:
        return [stream for stream, message in self.messages if isinstance(message, Image)]


def steps_of(recording: Recording) -> Iterator[Step]:
    """Yield a recording's steps, in the order in which it was written."""
    step = Step(0, [])
    for stream, message in recording.messages():
        if not _belongs_to(step, stream, message):
            yield step
            step = Step(0, [])
        step = Step(message.stamp, [*step.messages, (stream, recordable(message))])
    if step.messages:
        yield step


def batches_of(steps: Iterable[Step], size: int) -> Iterator[list[Step]]:
    """Yield the steps in lists of up to this size. One with an image ends its list, so that few are held at once."""
    batch = []
    for step in steps:
        batch.append(step)
        if len(batch) == size or step.image_streams():
            yield batch
            batch = []
    if batch:
        yield batch


def _belongs_to(step: Step, stream: str, message: Message) -> bool:
    # A gyro's readings are many and none calls for a pose, so they join the next step if that comes soon.
    if all(_is_recent_gyro_reading(earlier, message.stamp) for _, earlier in step.messages):
        return True
    # A Dora message holds only one image.
    return message.stamp == step.stamp and stream not in step.image_streams()


def _is_recent_gyro_reading(message: Message, now: int) -> bool:
    return isinstance(message, Imu) and abs(now - message.stamp) < LONGEST_GYRO_WAIT
