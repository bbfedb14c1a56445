import json
import shutil
import tomllib

import numpy as np
import pytest

from support import ROOT, SAMPLES
from support.command import wayfix

SITE = SAMPLES / "v1" / "site"


@pytest.mark.parametrize(
    ("layer", "name"),
    [("features", "features.npz"), ("places", "Hall B.NPZ"), ("cloud", "places.npz"), ("cloud", "cloud.npz.bak")],
)
def test_a_layer_is_known_by_what_it_holds(tmp_path, layer, name):
    shutil.copyfile(SITE / f"{layer}.npz", tmp_path / name)
    in_site = json.loads(wayfix("info", SITE, "--json").stdout)[layer]
    assert json.loads(wayfix("info", tmp_path / name, "--json").stdout) == {"kind": layer, layer: in_site}


def test_other_arrays_and_damaged_layers_are_named_as_such(tmp_path):
    np.savez(tmp_path / "theirs.npz", weights=np.ones(3))
    np.savez(tmp_path / "later.npz", version=2, meshes=np.ones(3))
    (tmp_path / "cut").write_bytes((SITE / "cloud.npz").read_bytes()[:200])
    for name, message in {"theirs.npz": "not a layer", "later.npz": "newer wayfix", "cut": "cannot be read"}.items():
        assert message in wayfix("info", tmp_path / name, code=2).stderr


def test_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert wayfix("--version").stdout == f"wayfix {version}\n"
