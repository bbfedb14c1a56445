"""The report, in a real browser."""

import json

import pytest
from selenium.webdriver import ActionChains

from support.browser import open_browser
from wayfix.io.results.poses import read_poses
from wayfix.tools.report.page import write_report


@pytest.fixture(scope="module")
def browser():
    with open_browser(1100, 1600) as session:
        yield session


def test_it_shows_the_run_without_a_network(browser, room_result):
    browser.get((room_result / "report.html").as_uri())
    for selector in ("#map image", ".trajectory", "#reference", "#error", "#status path"):
        assert browser.find_element("css selector", selector).size["width"] > 100
    assert "dlm" in browser.find_element("id", "operators").text
    ActionChains(browser).move_to_element(browser.find_element("id", "timeline")).perform()
    assert "tracking, reliability" in browser.find_element("id", "readout").text
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not browser.get_log("browser")


def test_names_stay_text(browser, room_result, tmp_path):
    name, poses = "</script><b id=bold>x", read_poses(room_result / "poses.csv")
    poses["source"] = name
    summary = json.loads((room_result / "summary.json").read_text())
    summary |= {"recording": name, "sources": {name: 1.0}, "warnings": [name], "nodes": {name: summary["nodes"]["dlm"]}}
    write_report(tmp_path / "report.html", summary, poses, [], None, None)
    browser.get((tmp_path / "report.html").as_uri())
    assert browser.find_element("tag name", "h1").text == name
    assert not browser.find_elements("id", "bold")
