import os
from pathlib import Path

# Tests run in parallel processes on small matrices, where BLAS threads only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def reference_data():
    """Read one of the papers' data sets by file name, or skip where they are absent."""
    folder = Path(os.environ.get("HOLIGLM_REFERENCE_DATA", SHARED))

    def read(name, **options):
        if not (folder / name).exists():
            pytest.skip(f"the papers' {name} is not here; set HOLIGLM_REFERENCE_DATA to its folder")
        return pd.read_csv(folder / name, **options)

    return read
