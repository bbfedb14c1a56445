"""A simulated robot among people, in place of the drivers. Only its sensors' data leaves this node."""

from pydantic import Field

from wayfix.library import KINDS, MAX_PEOPLE, Recording, Simulation, Source, SourceSettings, load_scenario


class Settings(SourceSettings):
    scenario: str = "lab"
    """A scenario's name, or its YAML file."""
    people: int | None = Field(None, ge=0, le=MAX_PEOPLE)
    """How many people, instead of the scenario's own number."""


class Operator(Source):
    outputs = KINDS
    settings: Settings

    def recording(self) -> Recording:
        scenario = load_scenario(self.settings.scenario, self.settings.people)
        return Simulation(scenario, self.shared.seed, wanted=list(filter(self.is_wired, KINDS)))


if __name__ == "__main__":
    Operator.run()
