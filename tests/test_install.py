"""An install that cannot be written to, with nothing compiled yet."""

import os
import shutil
import subprocess
import sys

from support import ROOT

import noma_des

SCRIPT = "import noma_des; print(noma_des.__file__, noma_des.channel_snr({'duration_s': 0.003}).sum())"


def test_processes_compile_at_once_beside_a_read_only_install(tmp_path):
    package = shutil.copytree(
        ROOT / "noma_des", tmp_path / "noma_des", ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()  # a file in the folder's place stops even root
    usual = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def start(home):
        environment = usual | {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True
        )

    expected = f"{package / '__init__.py'} {noma_des.channel_snr({'duration_s': 0.003}).sum()}\n"
    at_once = [start(tmp_path / "home"), start(tmp_path / "home"), start(package / "__pycache__")]
    assert [process.communicate()[0] for process in at_once] == [expected] * 3
    cached = {path: path.stat().st_mtime_ns for path in (tmp_path / "home").rglob("*.nbc")}
    assert start(tmp_path / "home").communicate()[0] == expected
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "home").rglob("*.nbc")} == cached
    assert cached or sys.platform == "win32"
