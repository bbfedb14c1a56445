"""An arbiter: follows the most reliable localizer that the others do not contradict."""

from wayfix import Estimate
from wayfix.library import Arbiter, Switch, SwitchSettings


class Operator(Arbiter):
    settings: SwitchSettings

    def make(self, start: Estimate) -> Switch:
        return Switch(self.settings, start)


if __name__ == "__main__":
    Operator.run()
