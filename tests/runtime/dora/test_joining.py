import sys

import psutil
import pytest

from wayfix import InputError
from wayfix.runtime.dora import joining


@pytest.fixture
def neighbour(monkeypatch):
    monkeypatch.setattr(joining, "NAME_AFTER", 0.0)
    monkeypatch.setattr(joining, "IDLE_PROCESSOR_TIME", 0.02)
    monkeypatch.setattr(joining, "SLOW_POLL_PERIOD", 0.05)
    started = []

    def start(program):
        started.append(psutil.Popen([sys.executable, "-c", program], env={"DORA_NODE_CONFIG": "node_id: slow\n"}))
        return started

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    ("program", "limit"), [("import time; time.sleep(100)", "LONGEST_IDLE"), ("while True: pass", "LONGEST_START")]
)
def test_a_neighbour_that_sleeps_or_spins_is_given_up_on(neighbour, monkeypatch, program, limit):
    monkeypatch.setattr(joining, limit, 0.3)
    with pytest.raises(InputError, match="node slow: it hangs while starting"):
        joining.wait_until_ready(neighbour(program))


def test_a_neighbour_is_waited_for_while_it_or_another_is_busy(neighbour, monkeypatch, caplog):
    monkeypatch.setattr(joining, "LONGEST_IDLE", 1.0)
    neighbour("import time; time.sleep(1.5)")
    joining.wait_until_ready(neighbour("import time\nwhile time.process_time() < 1.5: pass"))
    assert "Waiting for node slow" in caplog.text
