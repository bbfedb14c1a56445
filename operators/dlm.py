"""Localizes by laser among people, with the dynamic localizability matrix, and recovers when lost."""

from wayfix.library import Changes, Dlm, DlmSettings, LaserLocalizer


class Operator(LaserLocalizer):
    settings: DlmSettings
    method: Dlm

    def setup(self) -> None:
        self.method = Dlm(self.site.grid, self.settings, self.rng)

    def find_changes(self, stamp: int) -> Changes:
        found = self.method.changes.found()
        return Changes(stamp, self.method.changes.cell, found["new"], found["gone"], found["see-through"])


if __name__ == "__main__":
    Operator.run()
