"""The wheel is whole, and runs where nothing can be written."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_runs_the_demo_with_no_cache_directory(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site, empty, blocked = tmp_path / "site", tmp_path / "empty", tmp_path / "blocked"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "chancecvx/py.typed" in wheel.namelist()
        wheel.extractall(site)

    # Permissions do not bind root, but nobody can make a folder where there is a file.
    for path in (site / "chancecvx" / "probability" / "qmc" / "__pycache__", blocked):
        path.touch()
    empty.mkdir()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    printed = subprocess.check_output(
        [sys.executable, "-m", "chancecvx", "--formulation", "exact"],
        cwd=empty,
        env=os.environ | homes | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert "Best safe plan: exact" in printed
    assert (site / "chancecvx" / "__pycache__").exists() or "PYTHONDONTWRITEBYTECODE" in os.environ
    assert not list(tmp_path.rglob("*.nbi"))
