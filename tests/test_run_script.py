"""`./run` on a computer whose Python is too old. Its Pythons and its uv are stand-ins, so nothing is installed."""

import shutil
import subprocess

import pytest

from support import ROOT

UV = """#!/bin/sh
echo "$@" >>"$HOME/calls"
if [ "$1" = venv ]; then
    [ -x "$5" ] || exit 2
    mkdir -p "$6/bin" && touch "$6/pyvenv.cfg" && ln -s "$5" "$6/bin/python"
    for name in wayfix pytest; do printf '#!/bin/sh\\necho works\\n' >"$6/bin/$name"; chmod +x "$6/bin/$name"; done
fi
"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def run(tmp_path):
    (tmp_path / ".ci").mkdir()
    for name in "run", "pyproject.toml", ".ci/constraints.txt":
        shutil.copy(ROOT / name, tmp_path / name)
    script(tmp_path / ".uv" / "bin" / "uv", UV)
    script(tmp_path / "bin" / "python3", "#!/bin/sh\nexit 1\n")  # which is how it answers whether it is new enough
    for tool in "cat", "chmod", "cksum", "dirname", "grep", "ln", "mkdir", "rm", "rmdir", "touch":
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def run(*command):
        env = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path)}
        return subprocess.run(["./run", *command], cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def test_it_says_what_to_install_and_then_replaces_the_broken_environment(run, tmp_path):
    script(tmp_path / ".venv" / "bin" / "python", "#!/bin/sh\nexit 1\n")
    (tmp_path / ".venv" / "pyvenv.cfg").touch()
    refused = run("wayfix", "demo")
    assert refused.returncode == 2
    assert "sudo apt install python3.11" in refused.stderr.splitlines()[-1]

    script(tmp_path / "bin" / "python3.12", "#!/bin/sh\n")
    assert run("wayfix", "demo").stdout == "works\n"


def test_each_command_gets_only_what_it_needs_and_only_once(run, tmp_path):
    script(tmp_path / "bin" / "python3.11", "#!/bin/sh\n")
    for command in ["wayfix", "demo"], ["wayfix", "check"], ["wayfix", "demo", "--view"], ["pytest"], ["pytest"]:
        assert run(*command).returncode == 0
    installs = [line for line in (tmp_path / "calls").read_text().splitlines() if line.startswith("pip install")]
    asked = [line.partition("--editable ")[2] for line in installs]
    assert asked == [".", ".[view]", ".[cloud,view] --group dev --group peers"]
