"""The words with which mapping ends: whether the map is good or doubtful, where, and what to do."""

from collections.abc import Iterator

from wayfix.mapping.drive import Drive
from wayfix.mapping.trajectory import LeftOut, Trajectory

# A stretch that is left out makes the map doubtful if the robot drove this many metres in it. A shorter one is what
# the laser saw while the robot was being carried.
MIN_MISSED_DRIVE = 2.0
MOST_NAMED = 3  # places or stretches in the closing line. The report has them all.


def left_out_notes(trajectory: Trajectory, drive: Drive) -> Iterator[str]:
    """Yield a sentence for each stretch that is not on the map."""
    for stretch in trajectory.left_out:
        yield f"Left out: {_described(stretch, drive)}. Nothing places it on the rest for sure."


def verdict(trajectory: Trajectory, drive: Drive) -> str:
    """Return one line that begins with "The map is good" or "The map is doubtful"."""
    missed = [each for each in trajectory.left_out if each.metres is None or each.metres >= MIN_MISSED_DRIVE]
    worries = []
    if missed:
        stretches = _some([_described(stretch, drive) for stretch in missed], "; ")
        worries.append(f"It lacks {stretches}. To add that, drive from the mapped part into it in one piece.")
    for reason in dict.fromkeys(place.reason for place in trajectory.doubtful):
        places = [f"({x:.1f}, {y:.1f})" for x, y, its_reason in trajectory.doubtful if its_reason == reason]
        worries.append(f"At {_some(places, ', ')} {reason}.")
    if worries:
        return " ".join(["The map is doubtful.", *worries])
    if trajectory.consistency is None:
        return "The map is good, as far as its loop closures tell."
    return f"The map is good: {trajectory.consistency:.0%} of its key frames agree with it."


def _described(stretch: LeftOut, drive: Drive) -> str:
    what = "the driving" if stretch.metres is None else f"{stretch.metres:.0f} m of driving"
    return f"{what} at {drive.describe(stretch.first_stamp, stretch.last_stamp)}"


def _some(words: list[str], separator: str) -> str:
    more = f" and {len(words) - MOST_NAMED} more" if len(words) > MOST_NAMED else ""
    return separator.join(words[:MOST_NAMED]) + more
