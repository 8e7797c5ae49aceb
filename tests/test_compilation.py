import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import holiglm_py

PACKAGE = Path(holiglm_py.__file__).parent
SAMPLE = """
import holiglm_py as hg
data = hg.rhglm(100, [0, 1, 0.5], hg.cov_matrix(2), seed=0)
draws = hg.hglm_bayes("y ~ .", data, constraints=hg.lower(0), seed=0).draws
print(hg.__file__, len(draws) > 0)
"""


def test_only_one_module_has_numbas_decorators():
    decorator = re.compile(r"\b(n?jit|cfunc|guvectorize|jitclass)\b|numba.*\bvectorize")
    found = [
        file.name for file in PACKAGE.rglob("*.py") if decorator.search(file.read_text("utf-8"))
    ]
    assert found == ["compilation.py"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would, which stops root too."""
    copy = tmp_path / "holiglm_py"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for module in [*copy.rglob("__init__.py")]:
        (module.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home / "cache"))
    run = subprocess.run(
        [sys.executable, "-c", SAMPLE],
        cwd=tmp_path,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == f"{copy / '__init__.py'} True", run.stderr
    assert not [*tmp_path.rglob("*.nb[ic]")]
