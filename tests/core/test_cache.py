import numpy as np
import pytest

from wayfix.core import cache


@pytest.mark.parametrize("damage", ["zeroed", "cut short", "emptied"])
def test_a_damaged_array_is_made_again(tmp_path, monkeypatch, damage):
    def make():
        calls.append(1)
        return np.full(cache.LARGE, 7, np.uint8)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    calls = []
    cache.prepared(make, "a map")
    cache.prepared(make, "a map")
    assert len(calls) == 1

    (path,) = tmp_path.rglob("*.npy")
    data = path.read_bytes()
    zeroed = data[:1_000_000] + bytes(1_000_000) + data[2_000_000:]
    path.write_bytes({"zeroed": zeroed, "cut short": data[:-9], "emptied": bytes(len(data))}[damage])
    assert (cache.prepared(make, "a map") == 7).all()
    assert (len(calls), path.read_bytes()) == (2, data)
