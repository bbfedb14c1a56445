"""The console's page in a real browser, on a simulated robot that has no map. WAYFIX_SCREENSHOTS names a folder."""

import math
import os
import shutil
from pathlib import Path

import pytest
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput

from support.browser import open_browser
from support.console import Run
from support.robot import wait_for
from wayfix.site.layers import Site

NAME = "dock <b>2</b>"


class Page:
    def __init__(self, browser, width):
        self.browser = browser
        self.width = width

    def text(self, name):
        return self.browser.execute_script("return document.getElementById(arguments[0]).innerText", name)

    def press(self, words):
        self.browser.find_element("xpath", f"//button[text()='{words}']").click()

    def value(self, expression):
        """Of the page's own `scene` and `viewport`."""
        return self.browser.execute_script(f"return import('/main.js').then(({{scene, viewport}}) => {expression})")

    def drag(self, start, end):
        """Between two points of the map, with a finger on a phone."""
        frame = self.value("viewport.canvas.getBoundingClientRect()")
        kind = "touch" if self.width < 600 else "mouse"
        actions = ActionBuilder(self.browser, mouse=PointerInput(kind, kind), duration=100)
        for point, then in (start, "pointer_down"), (end, "pointer_up"):
            left, top = self.value(f"viewport.toScreen({list(point)})")
            actions.pointer_action.move_to_location(round(frame["left"] + left), round(frame["top"] + top))
            getattr(actions.pointer_action, then)()
        actions.perform()

    def pixels_of(self, red, green, blue):
        return self.browser.execute_script(
            """
            const canvas = document.getElementById("map");
            const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
            let count = 0;
            for (let i = 0; i < data.length; i += 4) count += [0, 1, 2].every((k) => data[i + k] === arguments[k]);
            return count;
            """,
            red,
            green,
            blue,
        )

    def look(self, name):
        assert self.browser.execute_script("return document.documentElement.scrollWidth") <= self.width
        if folder := os.environ.get("WAYFIX_SCREENSHOTS"):
            self.browser.save_screenshot(Path(folder, f"{name}-{self.width}.png"))


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (390, 844)])
def test_a_robot_with_no_map_is_commissioned_from_the_page(tmp_path, width, height):
    with Run(tmp_path / "robot") as robot, open_browser(width, height) as browser:
        shutil.rmtree(robot.folder / "site")
        robot.edit("# speed: 1.0", "speed: 2.0")
        robot.start()
        browser.get(robot.url)
        page = Page(browser, width)

        # The map grows, until its loops are closed and nothing is unexplored.
        wait_for(lambda: page.text("status") == "mapping" and page.value("scene.frontier.length"))
        page.look("mapping-begins")
        wait_for(lambda: page.value("scene.closures.length") > 10, 120)
        page.look("mapping")
        wait_for(lambda: "Nothing is left unexplored" in page.text("note"), 60)
        assert page.pixels_of(254, 254, 254) > width**2 / 10
        assert robot.get("/api/pose")["cause"] == "odometry only"

        page.press("Save map")
        wait_for(lambda: page.text("status") == "saving")
        wait_for(lambda: page.text("status") == "tracking", 120)
        assert {"grid", "corners"} <= Site(robot.folder / "site").files.keys()
        assert len(list(robot.folder.glob("results/*"))) == 1  # Nothing has restarted.
        wait_for(lambda: page.value("scene.scan.wall.length > 200 && scene.scan.person.length > 0"))
        assert "lidar\t" in page.text("sensors")

        # A wrong pose, across the room.
        page.press("Set pose")
        pose = robot.get("/api/pose")
        wrong = (8.0, 1.5) if pose["x"] < 6 else (3.0, 5.5)
        page.drag(wrong, (wrong[0], wrong[1] + 1.5))
        told = wait_for(lambda: [row for row in robot.events("reset") if "client" in row["why"]])[0]
        assert [float(word) for word in told["what"].split()[1:]] == pytest.approx([*wrong, math.pi / 2], abs=0.1)
        wait_for(lambda: "relocalized" in page.text("events") and page.text("status") == "tracking")
        wait_for(lambda: page.value("scene.scan.wall.length > 3 * scene.scan.new.length"))

        page.press("Ignore area")
        page.drag((9.0, 0.3), (11.5, 1.0))
        wait_for(lambda: "ignored area" in page.text("marks"))
        wait_for(lambda: not page.text("message") and page.value("scene.scan.person.length > 20"))
        page.look("marked")
        page.press("Name pose")
        browser.find_element("id", "name").send_keys(NAME)
        page.drag((1.2, 1.2), (2.5, 1.2))
        wait_for(lambda: NAME in page.text("marks"))
        marks = Site(robot.folder / "site").marks
        assert marks.areas[0].polygon[2] == pytest.approx((11.5, 1.0), abs=0.1)
        assert marks.poses[NAME] == pytest.approx((1.2, 1.2, 0), abs=0.1)
        wait_for(lambda: "has added an area" in page.text("events") and page.text("status") == "tracking")
        wait_for(lambda: "incident saved" in page.text("events") and not page.text("message"))
        page.look("tracking")
        loaded = browser.execute_script("return performance.getEntriesByType('resource').map((each) => each.name)")
        assert all(name.startswith(robot.url) for name in loaded)
        assert not browser.get_log("browser")

        robot.kill()
        wait_for(lambda: page.text("status") == "offline", 10)
        assert browser.find_element("id", "offline").is_displayed()
        page.look("offline")
        robot.start()
        wait_for(lambda: page.text("status") == "tracking")
        assert not browser.find_element("id", "offline").is_displayed()
        wait_for(lambda: "relocalized" not in page.text("events"))
        robot.stop()
        assert "The console has failed" not in robot.log()
