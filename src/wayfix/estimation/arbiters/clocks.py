"""Which localizers' clocks run ahead, and when their estimates were really made."""

import logging
from dataclasses import dataclass

from wayfix.core.messages import SECOND

log = logging.getLogger(__name__)

JITTER = SECOND  # by which a sound stamp may be off
APART = 2 * JITTER  # and so by which two sound ones may differ


@dataclass
class _Clock:
    is_odometry: bool
    reading: int
    period: int = 0
    lead: int = 0  # by which its readings are corrected
    doubted_at: int = 0  # its reading when it leapt ahead
    ahead: bool = False
    answered: bool = True  # another clock has ticked since it was read


class Clocks:
    """Nothing arrives before it happens. So a stamp is proved false by a much earlier one that arrives after it.

    A stamp that leaps ahead may also end a pause of the whole graph. It is corrected at once, but its clock is named
    only on proof. Odometry is prompt, and always believed.
    """

    def __init__(self) -> None:
        self._clocks: dict[str, _Clock] = {}
        self._ahead_of_host: set[str] = set()

    @property
    def ahead(self) -> set[str]:
        names = self._ahead_of_host.copy()
        for name, clock in self._clocks.items():
            if clock.ahead:
                names.add(name)
        return names

    @property
    def present(self) -> int:
        return max(clock.reading - clock.lead for clock in self._clocks.values())

    def date_step(self, stamp: int) -> int:
        """A step of a replay has the stamp of its sensor, whose clock may be the one that is ahead."""
        for clock in self._clocks.values():
            if clock.lead and stamp > self.present + JITTER:
                return self.present
        return stamp

    def add_odometry(self, name: str, stamp: int, host: int | None) -> None:
        """`host` is the time by the clock that stamps should be on; there is none in a replay."""
        self._read(name, stamp, host, is_odometry=True)

    def date(self, name: str, stamp: int, host: int) -> int:
        """When a live estimate was made. A graph may keep its own time, so the host judges only a lone clock."""
        alone = not self._clocks.keys() - {name}
        stamp = self._check(name, stamp, host if alone else stamp)
        return stamp - self._read(name, stamp, host).lead

    def date_replayed(self, name: str, stamp: int, step: int) -> int:
        """When an estimate was made that came in the step with this stamp."""
        return self._check(name, stamp, step) - self._read(name, step, None).lead

    def _check(self, name: str, stamp: int, latest: int) -> int:
        """The stamp, or the latest that it can be."""
        if stamp - latest <= (JITTER if name in self._ahead_of_host else APART):
            self._ahead_of_host.discard(name)
            return stamp
        self._warn(name, stamp - latest)
        self._ahead_of_host.add(name)
        return latest

    def _read(self, name: str, reading: int, host: int | None, *, is_odometry: bool = False) -> _Clock:
        is_new = name not in self._clocks
        if is_new:
            self._clocks[name] = _Clock(is_odometry, reading)
        clock = self._clocks[name]
        clock.period, clock.reading = reading - clock.reading, reading
        if not is_odometry:
            self._correct(name, host)
        clock.answered = False
        if not clock.lead and clock.period < -APART:  # set back, so the others' readings are of another age
            self._clocks = {key: each for key, each in self._clocks.items() if each is clock or each.ahead}
        elif not clock.lead and (is_new or clock.period):  # a clock that stands still proves nothing
            self._challenge_others(clock, host)
        return clock

    def _correct(self, name: str, host: int | None) -> None:
        clock, witness = self._clocks[name], self._witness(name)
        if clock.answered and witness:
            lead = clock.reading - witness.reading
            if clock.lead or (lead > APART and witness.period <= JITTER):  # a slow witness is often that far behind
                clock.doubted_at, clock.lead = clock.doubted_at if clock.lead else clock.reading, lead
        elif clock.lead and clock.period < -APART:  # it has been set
            clock.lead += clock.period
        unproved = not clock.ahead and clock.reading - clock.doubted_at > APART
        if clock.lead <= JITTER or unproved or _agrees(clock, host):
            clock.lead, clock.ahead = 0, False

    def _challenge_others(self, speaker: _Clock, host: int | None) -> None:
        for name, clock in self._clocks.items():
            if clock is not speaker and not clock.is_odometry:
                clock.answered = True
                if clock.reading - speaker.reading <= APART:
                    continue  # the witness is at least as far on as the speaker
                witness = self._witness(name, odometry_only=speaker.is_odometry) or speaker
                lead = clock.reading - witness.reading
                if lead > APART and not clock.ahead and not _agrees(clock, host):
                    self._warn(name, lead)
                    clock.lead, clock.ahead = lead, True

    def _witness(self, name: str, *, odometry_only: bool = False) -> _Clock | None:
        """The foremost of the other clocks that are believed, since a localizer may be late."""
        others = (each for key, each in self._clocks.items() if key != name and not each.lead)
        return max((c for c in others if c.is_odometry or not odometry_only), key=lambda c: c.reading, default=None)

    def _warn(self, name: str, lead: int) -> None:
        if name not in self.ahead:
            log.warning(
                f"The clock of {name} runs {lead / SECOND:.1f} s ahead, so its stamps are not believed. "
                "Bring the clock of its sensor, or of its machine, into step."
            )


def _agrees(clock: _Clock, host: int | None) -> bool:
    return host is not None and abs(clock.reading - host) <= JITTER
