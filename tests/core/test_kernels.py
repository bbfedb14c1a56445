import importlib
import inspect
import os
import subprocess
import sys

import pytest

from support import slow
from wayfix.core.kernels.ahead import listed

CALLED = """
from wayfix.core.arrays import kernel
from constants import GAIN

@kernel
def scaled(x):
    return GAIN * x
"""
CALLER = """
from wayfix.core.arrays import kernel
from called import scaled

@kernel
def first(x):
    return scaled(x) + 1

@kernel
def second(x):
    return x - 1
"""


@pytest.fixture
def start(tmp_path):
    for name, text in {"constants": "GAIN = 2", "called": CALLED, "caller": CALLER}.items():
        (tmp_path / f"{name}.py").write_text(text)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"}

    def start(code="print('gives', caller.first(10), 'numba.np.linalg' in sys.modules)"):
        command = [sys.executable, "-c", f"import caller, sys\n{code}"]
        env["PYTHONPATH"] = str(tmp_path)
        return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)

    return start


def said(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text


def test_a_kernel_is_compiled_once_until_something_that_it_uses_changes(start, tmp_path):
    slow()
    together = sorted(map(said, [start(), start()]))
    assert "data loaded" in together[0]
    assert "gives 21 False" in together[0]  # without loading the compiler
    assert "data saved" in together[1]

    (tmp_path / "constants.py").write_text("GAIN = 3")
    assert "gives 31" in said(start())

    for path in tmp_path.rglob("*.code"):
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert "gives 31 True" in said(start())


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_workers_compile_the_listed_kernels_of_imported_modules(start, tmp_path):
    code = """
from wayfix.core.kernels import ahead
from wayfix.sensors.laser import beams, range_image
names = ["wayfix.sensors.laser.range_image.range_image", "wayfix.sensors.laser.beams.spaced"]
listed = {name: ahead.listed()[name] for name in [*names, "wayfix.sensors.laser.icp.align"]}
ahead.listed = lambda: listed
print("new", ahead.compile_ahead(), [worker.wait() for worker in ahead._workers], "numba" in sys.modules)
import numpy
range_image.range_image(numpy.zeros(2), numpy.ones((3, 2)))
"""
    text = said(start(code))
    assert "new 2 [0] False" in text
    assert "data loaded" in text
    assert len({path.parent for path in tmp_path.rglob("*.code")}) == 2


def test_the_list_of_signatures_fits_the_kernels():
    """If not, run .ci/signatures."""
    from numba.core.sigutils import normalize_signature

    assert len(listed()) > 20
    for name, signatures in listed().items():
        module, _, function = name.rpartition(".")
        parameters = inspect.signature(getattr(importlib.import_module(module), function)).parameters
        assert {len(normalize_signature(each)[0]) for each in signatures} == {len(parameters)}, name


@pytest.mark.parametrize(
    "change",
    [
        "sys.modules['wayfix.core.kernels.machine_code'] = None",
        "import wayfix.core.kernels.machine_code as ours; ours.serialize = None",
    ],
    ids=["a private module is gone", "a private function is gone"],
)
def test_with_another_numba_its_own_cache_is_used(start, tmp_path, change):
    slow()
    code = f"{change}\nprint('gives', caller.first(10))"
    texts = [said(start(code)) for _ in range(3)]
    assert all("gives 21" in text for text in texts)
    assert "data loaded" in texts[2]
    assert list(tmp_path.rglob("*.nbi"))

    (tmp_path / "constants.py").write_text("GAIN = 3")
    assert "gives 31" in said(start(code))
