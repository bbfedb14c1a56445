"""Says in one message which devices are missing, and what to try. Wire each driver's `health` to it."""

import logging

import wayfix
from wayfix.library import Health

log = logging.getLogger("wayfix.devices")

PATIENCE = 5.0  # s for every driver to try its device


class Operator(wayfix.Operator):
    inputs = {"*": Health}
    on_robot_only = can_wait = True

    def setup(self) -> None:
        self.tried: dict[str, str] = {}
        self.told: set[str] = set()
        self.first: float | None = None

    def on_other(self, port: str, health: Health) -> None:
        self.first = self.first or self.now()
        if health.handled or health.state not in ("ok", "starting"):
            self.tried[port] = health.state

    def tick(self) -> None:
        if not self.first or (len(self.tried) < len(self.wired_inputs()) and self.now() < self.first + PATIENCE):
            return
        missing = {port: state for port, state in self.tried.items() if state.startswith("Waiting for")}
        if missing.keys() - self.told:
            states = " ".join(state for _, state in sorted(missing.items()))
            log.warning(
                f"{states} Plug in what is missing, or correct dataflow.yml: `wayfix check` says what answers where. "
                "With no hardware, try `wayfix init DIR --simulate`."
            )
        self.told = set(missing)


if __name__ == "__main__":
    Operator.run()
