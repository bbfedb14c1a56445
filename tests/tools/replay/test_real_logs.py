"""Some real logs. benchmarks/laser_accuracy.py and benchmarks/troubles.py have them all."""

import numpy as np
import pytest

from support import real_data
from support.command import wayfix
from wayfix.io.results.events import read_events
from wayfix.tools.report.metrics import evaluate


@pytest.mark.parametrize(("name", "log"), [("laser/fr079", "crowd60.clf.gz"), ("troubles/floor-hits", "run.clf.gz")])
def test_accuracy(tmp_path, name, log):
    folder = real_data(name)
    start = (folder / "start.txt").read_text()
    wayfix("replay", folder / log, "--map", folder / "map.yaml", "--start", start, "--out", tmp_path)
    figures = evaluate(tmp_path, folder / "reference.tum")
    limits = {"median": 0.04, "p95": 0.12, "lost": 0.005, "wrong_but_sure": 0.01, "outside_99": 0.05}
    limits["right_but_unsure"] = 0.05
    assert {key: figures[key] for key, limit in limits.items() if figures[key] > limit} == {}
    assert "relocalized" not in (tmp_path / "events.csv").read_text()


@pytest.mark.parametrize("building", ["intel", "fr079"])
def test_each_kidnapping_is_an_event(tmp_path, building):
    folder = real_data(f"laser/{building}")
    wayfix("replay", folder / "kidnap.clf.gz", "--map", folder / "map.yaml", "--out", tmp_path)
    times = [event.t for event in read_events(tmp_path / "events.csv") if event.kind == "relocalized"]
    assert times == pytest.approx(np.loadtxt(folder / "kidnap-times.txt"), abs=5, rel=0)
