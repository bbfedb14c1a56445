import numpy as np

from support import ROOT
from wayfix.core.messages import Changes
from wayfix.graph.scripts import node_class
from wayfix.io.results.changes import Change, read_changes
from wayfix.runtime.placement import Placement


def test_a_robot_keeps_only_the_latest_changes_and_thins_them_to_fit_its_cap(tmp_path):
    env, none = {"folder": str(tmp_path), "max_megabytes": 1}, np.empty((0, 2))
    results = node_class(ROOT / "nodes" / "results.py")(Placement("results", env, {"changes": "dlm/changes"}))
    for stamp in range(10):
        results.on_changes(Changes(stamp, 0.25, np.ones((20_000, 2)), none, np.ones((20_000, 2))))
    (path,) = tmp_path.glob("*/changes.csv")
    assert 10_000 < path.stat().st_size < 100_000
    assert {change.kind for change in read_changes(path)} == {"new", "see-through"}
    results.on_changes(Changes(10, 0.25, none, np.array([[1.0, 2.0]]), none))
    results.close()
    assert read_changes(path) == [Change("gone", 1.0, 2.0, 0.25)]
