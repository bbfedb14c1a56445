"""A simulated robot among people, in place of the drivers. Only its sensors' data leaves this node."""

from pydantic import Field

from wayfix.library import KINDS, MAX_PEOPLE, Recording, Simulation, Source, SourceSettings, load_scenario


class Settings(SourceSettings):
    scenario: str = "lab"
    """A scenario's name or YAML file, or `random`."""
    people: int | None = Field(None, ge=0, le=MAX_PEOPLE)
    """How many people, instead of the scenario's own number."""
    kind: bool = False
    """With true mounts and clocks, prompt messages and white noise."""


class Operator(Source):
    outputs = KINDS
    settings: Settings

    def recording(self) -> Recording:
        settings = self.settings
        scenario = load_scenario(settings.scenario, settings.people, self.shared.seed, kind=settings.kind)
        return Simulation(scenario, self.shared.seed, wanted=list(filter(self.is_wired, KINDS)))


if __name__ == "__main__":
    Operator.run()
