"""One real log. benchmarks/laser_accuracy.py has them all."""

from support import real_data
from support.command import wayfix
from wayfix.tools.report.metrics import evaluate


def test_accuracy(tmp_path):
    folder = real_data("laser/fr079")
    start = (folder / "start.txt").read_text()
    wayfix("replay", folder / "crowd35.clf.gz", "--map", folder / "map.yaml", "--start", start, "--out", tmp_path)
    figures = evaluate(tmp_path, folder / "reference.tum")
    limits = {"median": 0.04, "p95": 0.12, "lost": 0.005, "wrong_but_sure": 0.01, "outside_99": 0.05}
    assert {key: figures[key] for key, limit in limits.items() if figures[key] > limit} == {}
