import re
import subprocess
import sys

from support import ROOT
from support.command import rows, wayfix


def test_the_operator_reference_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "make_operators.py", tmp_path / "now.md"], check=True)
    assert (tmp_path / "now.md").read_text() == (ROOT / "docs" / "operators.md").read_text()


def test_the_example_operator_runs(room, tmp_path):
    page = (ROOT / "docs" / "writing-an-operator.md").read_text()
    code, block = (re.search(rf"(?s)```{language}\n(.*?)```", page)[1] for language in ("python", "yaml"))
    wayfix("init", tmp_path)
    (tmp_path / "operators" / "trailer.py").write_text(code)
    dataflow = tmp_path / "dataflow.yml"
    dataflow.write_text(dataflow.read_text().replace("beams: laser/beams", "beams: trailer/beams") + block)
    wayfix(*room.replay, "--dataflow", dataflow, "--out", tmp_path / "out")
    assert rows(tmp_path / "out")[-1]["status"] == "tracking"
