"""`wayfix replay` on the real laser logs with default settings: the worst of three seeds for each figure."""

from benchmarks.support.common import in_parallel, laser_arguments, run, table

FIGURES = ("median", "p95", "lost", "wrong_but_sure", "right_but_unsure", "false_alarm", "outside_99", "sigma")
CASES = ("crowd00", "crowd35", "crowd60", "crowd75", "kidnap", "no start")


def worst_of_seeds(arguments: list[object]) -> list[float]:
    errors = in_parallel(lambda seed: run(*arguments, "--seed", seed)["error"], range(3))
    return [max(error[figure] for error in errors) for figure in FIGURES]


def worst(building: str, case: str) -> list[float]:
    return worst_of_seeds(laser_arguments(building, "crowd00" if case == "no start" else case, case != "no start"))


def main() -> None:
    table(["building", "case", *FIGURES], ([b, c, *worst(b, c)] for b in ("intel", "fr079") for c in CASES))
