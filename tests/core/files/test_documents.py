import pytest

from wayfix.core.errors import InputError
from wayfix.core.robot import read_robot

TEXT = "# caf\u00e9\nVersion: 1\nmounts:\n  Lidar: {X: '0.5', yaw: 5e-2}\n"
BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 8)}]\n" for a, b in zip("abcdefghij", "bcdefghijk", strict=True)
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_line_end_and_letter_case(tmp_path, encoding, newline):
    (tmp_path / "robot.yaml").write_text(TEXT, encoding=encoding, newline=newline)
    mount = read_robot(tmp_path / "robot.yaml").mount("lidar")
    assert (mount.x, mount.yaw) == (0.5, 0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mounts:\n  lidar:\n    yae: 1\n", "line 3, mounts.lidar.yae: unknown key. Did you mean 'yaw'"),
        ("mounts:\n  lidar: {yaw: 180}\n", "line 2, mounts.lidar.yaw: 180 is not valid"),
        ("mounts: {}\nmounts: {}\n", "line 2: 'mounts' is given twice"),
        ("mounts:\n\tlidar: {}\n", "line 2: not valid YAML"),
        ("", "no 'key: value'"),
        ("a: " + "[" * 40 + "]" * 40, "levels"),
        ("a: " + "[" * 5000, "levels"),
        (BOMB, "values"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "robot.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_robot(tmp_path / "robot.yaml")
