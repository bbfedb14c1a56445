"""Finds the localizers whose clocks run ahead, and corrects the stamps of their estimates."""

import logging
from dataclasses import dataclass

from wayfix.core.messages import SECOND

log = logging.getLogger(__name__)

MAX_STAMP_ERROR = SECOND  # ns by which a sound stamp may be off, through latency and jitter
MAX_DIFFERENCE = 2 * MAX_STAMP_ERROR  # ns by which two sound stamps may therefore differ


@dataclass
class _Clock:
    """What is known of the clock behind one input. All times are in nanoseconds."""

    is_odometry: bool
    reading: int
    """Its last stamp."""
    period: int = 0
    """The time between its last two stamps."""
    lead: int = 0
    """How far it seems to be ahead. Its stamps are corrected by so much."""
    suspected_at: int = 0
    """Its reading when it leapt ahead."""
    is_proved_ahead: bool = False
    is_compared: bool = True
    """Whether another clock has ticked since its last stamp."""

    def agrees_with(self, host: int | None) -> bool:
        return host is not None and abs(self.reading - host) <= MAX_STAMP_ERROR


class Clocks:
    """Compares the stamps of an arbiter's inputs with each other.

    Nothing arrives before it happens. So a stamp is proved false by a much earlier one that arrives after it.
    A stamp that leaps ahead may also end a pause of the whole graph. It is corrected at once, but its clock is reported
    only on proof. Odometry is prompt, and always believed.

    `host` is the time by this machine's clock, which stamps should be on. There is none in a replay.
    """

    def __init__(self) -> None:
        self._clocks: dict[str, _Clock] = {}
        self._ahead_of_host: set[str] = set()

    @property
    def ahead(self) -> set[str]:
        """The names of the clocks that are proved to run ahead."""
        names = self._ahead_of_host.copy()
        for name, clock in self._clocks.items():
            if clock.is_proved_ahead:
                names.add(name)
        return names

    @property
    def present(self) -> int:
        """The newest of the corrected stamps."""
        return max(clock.reading - clock.lead for clock in self._clocks.values())

    def date_step(self, stamp: int) -> int:
        """Return the corrected stamp of a replay's step. It is a sensor's, whose clock may be the one that is ahead."""
        for clock in self._clocks.values():
            if clock.lead and stamp > self.present + MAX_STAMP_ERROR:
                return self.present
        return stamp

    def add_odometry(self, name: str, stamp: int, host: int | None) -> None:
        """Take a stamp of odometry, against which the other clocks are checked."""
        self._read(name, stamp, host, is_odometry=True)

    def date(self, name: str, stamp: int, host: int) -> int:
        """Return when a live estimate was made.

        A graph may keep a time of its own, so a stamp is held against the host's only if there is no other clock.
        """
        is_alone = not self._clocks.keys() - {name}
        stamp = self._limited(name, stamp, host if is_alone else stamp)
        clock = self._read(name, stamp, host)
        return stamp - clock.lead

    def date_replayed(self, name: str, stamp: int, step: int) -> int:
        """Return when an estimate was made that came in the replay's step with the stamp `step`."""
        stamp = self._limited(name, stamp, step)
        clock = self._read(name, step, None)
        return stamp - clock.lead

    def _limited(self, name: str, stamp: int, latest: int) -> int:
        """Return the stamp, or `latest` if it is too far beyond that. Its clock then counts as ahead."""
        # A clock that was ahead must come closer to be believed again, so that jitter does not switch it to and fro.
        tolerance = MAX_STAMP_ERROR if name in self._ahead_of_host else MAX_DIFFERENCE
        if stamp - latest <= tolerance:
            self._ahead_of_host.discard(name)
            return stamp
        self._warn(name, stamp - latest)
        self._ahead_of_host.add(name)
        return latest

    def _read(self, name: str, reading: int, host: int | None, *, is_odometry: bool = False) -> _Clock:
        """Take a clock's new reading, compare it with the others, and return the clock."""
        is_new = name not in self._clocks
        if is_new:
            self._clocks[name] = _Clock(is_odometry, reading)
        clock = self._clocks[name]
        clock.period = reading - clock.reading
        clock.reading = reading
        if not is_odometry:
            self._update_lead(name, host)
        clock.is_compared = False

        if clock.lead:
            return clock
        if clock.period < -MAX_DIFFERENCE:  # Time was set back, so the others' readings are from before that.
            self._clocks = {key: each for key, each in self._clocks.items() if each is clock or each.is_proved_ahead}
        elif is_new or clock.period:  # A clock that stands still proves nothing.
            self._check_others(clock, host)
        return clock

    def _update_lead(self, name: str, host: int | None) -> None:
        """Estimate how far a clock that has just been read is ahead, and clear it if it seems sound."""
        clock = self._clocks[name]
        reference = self._reference_for(name)
        if clock.is_compared and reference:
            lead = clock.reading - reference.reading
            is_reference_frequent = reference.period <= MAX_STAMP_ERROR  # A slow one is often far behind.
            if clock.lead:
                clock.lead = lead
            elif lead > MAX_DIFFERENCE and is_reference_frequent:
                clock.lead = lead
                clock.suspected_at = clock.reading
        elif clock.lead and clock.period < -MAX_DIFFERENCE:  # It has been set back.
            clock.lead += clock.period

        has_suspicion_expired = not clock.is_proved_ahead and clock.reading - clock.suspected_at > MAX_DIFFERENCE
        if clock.lead <= MAX_STAMP_ERROR or has_suspicion_expired or clock.agrees_with(host):
            clock.lead = 0
            clock.is_proved_ahead = False

    def _check_others(self, just_read: _Clock, host: int | None) -> None:
        """Report each localizer's clock whose last stamp is far beyond one that has arrived after it."""
        for name, clock in self._clocks.items():
            if clock is just_read or clock.is_odometry:
                continue
            clock.is_compared = True
            if clock.reading - just_read.reading <= MAX_DIFFERENCE:
                continue  # The reference is at least as far on as the clock that was just read.
            reference = self._reference_for(name, odometry_only=just_read.is_odometry) or just_read
            lead = clock.reading - reference.reading
            if lead > MAX_DIFFERENCE and not clock.is_proved_ahead and not clock.agrees_with(host):
                self._warn(name, lead)
                clock.lead = lead
                clock.is_proved_ahead = True

    def _reference_for(self, name: str, *, odometry_only: bool = False) -> _Clock | None:
        """Return the clock to compare one with: the foremost other that is believed, since a localizer may be late."""
        believed = (clock for key, clock in self._clocks.items() if key != name and not clock.lead)
        candidates = (clock for clock in believed if clock.is_odometry or not odometry_only)
        return max(candidates, key=lambda clock: clock.reading, default=None)

    def _warn(self, name: str, lead: int) -> None:
        if name not in self.ahead:
            log.warning(
                f"The clock of {name} runs {lead / SECOND:.1f} s ahead, so its stamps are not believed. "
                "Bring the clock of its sensor, or of its machine, into step."
            )
