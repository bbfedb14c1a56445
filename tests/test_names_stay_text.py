import csv
import shlex

import yaml
from hypothesis import given, strategies as st

from support.command import wayfix
from wayfix import Settings
from wayfix.core.files.documents import dump_document
from wayfix.io.results.votes import Opinion
from wayfix.runtime.placement import pack_setting, pick_settings
from wayfix.site.corners import CornerMap, read_corners, write_corners
from wayfix.site.points import Point, read_points, write_points
from wayfix.tools.report.votes import vote_section

NASTY = ["=1+1", "-5", "007", "no", "$HOME", "a: b", "<script>x</script>", 'it\'s; "so", #1', "*a", "1e3", "ü"]


def test_in_a_site(tmp_path):
    write_points(tmp_path / "points.csv", dict.fromkeys(NASTY, Point(1, 2)))
    assert list(read_points(tmp_path / "points.csv")) == NASTY
    assert not any(row[0][0] in "=+-@" for row in csv.reader((tmp_path / "points.csv").read_text().splitlines()))
    zone = {"box": [0, 0, 1, 1], "corners": NASTY, "pairs": [NASTY[:2]]}
    write_corners(tmp_path / "c.yaml", CornerMap(corners={name: {"x": 0, "y": 0} for name in NASTY}, zones=[zone]))
    assert read_corners(tmp_path / "c.yaml").zones[0].corners == NASTY


class Named(Settings):
    name: str


@given(st.sampled_from(NASTY) | st.text(min_size=1))
def test_in_a_generated_dataflow(name):
    text = dump_document({"name": pack_setting(name)})
    assert "$" not in text
    assert pick_settings(yaml.safe_load(text), Named) == {"name": name}


def test_in_the_vote():
    assert "<script" not in vote_section([Opinion(0, NASTY[6], "rejected", 0, {NASTY[6]: 1})], 0)


def test_in_the_report_the_terminal_and_a_suggested_command(tmp_path):
    (folder := tmp_path / "<img src=x onerror=a> $(b) [red]").mkdir()
    (folder / "beacons.csv").write_text("id,x,y\na,0,0\n")
    (folder / "ranges.csv").write_text("t,beacon,range\n1,a,2\n2,<img>\x1b[2J,2\n")
    told = wayfix("replay", folder, "--map", folder, "--out", tmp_path / "out").stderr
    assert "<img>" in told
    assert "\x1b" not in told
    assert "<img" not in (tmp_path / "out" / "report.html").read_text()
    assert shlex.split(wayfix("init", folder).stdout.splitlines()[-1])[:2] == ["cd", str(folder)]
