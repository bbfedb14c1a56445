"""A node that runs several operators. Each keeps its own session, so it cannot tell that it shares a process."""

import time
from collections import defaultdict
from functools import partial
from typing import Any

from wayfix.core.messages import Estimate
from wayfix.core.settings import Settings
from wayfix.runtime.dora.placement import BACK_EDGES, HINT, source_of
from wayfix.runtime.dora.session import Event, Parcel, SendOutput
from wayfix.runtime.groups.last_pose import LastPose
from wayfix.runtime.groups.members import Member, make_members
from wayfix.runtime.node import Node


class GroupSettings(Settings):
    operators: str
    """A YAML list as text: each operator's `id`, `path`, `inputs` and `env`, as for a node of its own."""


class Group(Node):
    settings: GroupSettings

    def open(self) -> None:
        self._members = make_members(self._placement, self.settings.operators)
        self._listeners: dict[str, list[tuple[Member, str]]] = defaultdict(list)
        for member in self._members:
            for port, source in member.sources.items():
                self._listeners[source].append((member, port))
        self._sources = {port: source_of(wire) for port, wire in self._placement.inputs.items()}
        self._last_pose = None if self.replaying else LastPose.of(self._members, self._placement)

    def _serve(self, dora: Any) -> None:
        operators = [member.operator for member in self._members]
        period, can_wait = min(o.tick_period for o in operators), all(o.can_wait for o in operators)
        for events in self._arrivals(dora, period, can_wait):
            if not self._feed(events, dora.send_output):
                break
        for operator in operators:
            operator._health.listen()
            operator._session.finish()
        if self._last_pose:
            self._last_pose.forget()
        if self.replaying:
            self._health.finish()

    def _feed(self, events: list[Event], send_output: SendOutput) -> bool:
        """Take the events that have arrived. Returns whether to go on."""
        for event in events:
            if event["type"] in ("INPUT", "INPUT_CLOSED") and event["id"] in self._sources:
                self._deliver(self._sources[event["id"]], event)
        if self._last_pose:
            self._last_pose.watch(self._members)
        self._run_all(send_output)
        sessions = [member.operator._session for member in self._members]
        for member in self._members:
            member.operator._beat(partial(_send, send_output, member))
        self._health.handled = sum(session.health.handled for session in sessions)
        self._health.busy = sum(session.health.busy for session in sessions)
        self._health.dropped.update({s.health.node_id: s.health.dropped.total() for s in sessions if s.health.dropped})
        self._beat(send_output)
        self._health.dropped.clear()
        # Groups may feed each other, so in a replay the first input that closes after the last batch ends this one.
        closing = any(event["type"] == "INPUT_CLOSED" for event in events)
        ended = all(session.ended or (session.finished and closing) for session in sessions)
        return not (ended or any(event["type"] == "STOP" for event in events))

    def _run_all(self, send_output: SendOutput) -> None:
        """What other nodes get waits until the end of a chain, whose last word is the most urgent and goes first."""
        now, held = time.monotonic(), list[tuple[Member, list[Parcel]]]()
        while member := next((m for m in self._members if self._is_due(m, now)), None):
            parcels, goes_on = self._run(member, now)
            held.append((member, parcels))
            while held and not goes_on:
                self._post(*held.pop(), send_output)

    def _is_due(self, member: Member, now: float) -> bool:
        return bool(member.inbox) or (not self.replaying and now - member.ticked >= member.operator.tick_period / 2)

    def _run(self, member: Member, now: float) -> tuple[list[Parcel], bool]:
        """What it sent, and whether an operator of the group goes on from that."""
        session, goes_on = member.operator._session, False
        events, member.inbox, member.ticked = member.inbox, [], now
        if session.ended:
            return [], False
        session.health.listen()
        parcels = list(session.take(events))
        for port, messages, metadata in parcels:
            event = {"type": "INPUT", "messages": messages, "metadata": metadata}
            goes_on |= self._deliver(f"{member.id}/{port}", event)
        for port in session.placement.outputs if session.ended else ():
            self._deliver(f"{member.id}/{port}", {"type": "INPUT_CLOSED"})
        return parcels, goes_on

    def _deliver(self, source: str, event: Event) -> bool:
        """Returns whether it went with the flow to any operator."""
        listeners = self._listeners.get(source, ())
        for member, port in listeners:
            member.inbox.append(event | {"id": port})
        return any(port not in BACK_EDGES for _, port in listeners)

    def _post(self, member: Member, parcels: list[Parcel], send_output: SendOutput) -> None:
        for parcel in parcels:
            if f"{member.id}/{parcel.port}" in self._placement.outputs:
                member.operator._session.post(parcel, partial(_send, send_output, member))
        for port, messages, _ in parcels:
            if self._last_pose and port == HINT and isinstance(messages[-1], Estimate):
                self._last_pose.keep(messages[-1])


def _send(send_output: SendOutput, member: Member, port: str, *contents: Any) -> None:
    send_output(f"{member.id}/{port}", *contents)
