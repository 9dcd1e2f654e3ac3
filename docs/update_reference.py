"""Copy a finished run of the paper to results/reference, in a few megabytes.

    python docs/update_reference.py results/paper

The copy has no data files and no errors along x. Its errors against h keep five digits, and its deviations three.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.study.store.table_files import write_tables

REFERENCE = Path(__file__).resolve().parents[1] / "results/reference"


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Keep only the leading bits of each number, since the zeros after them take no room in a compressed file."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**bits), exponent - bits)


if __name__ == "__main__":
    source = Path(sys.argv[1])
    for pattern in ("study.json", "*.csv", "table1*.md", "table1*.tex", "*.png"):
        for file in source.glob(pattern):
            shutil.copyfile(file, REFERENCE / file.name)
    curves, batches = (pd.read_parquet(source / f"{name}.parquet") for name in ("curves", "batches"))
    for name, bits in {"mise": 18, "isb": 18, "iv": 18, "mise_se": 10}.items():
        curves[name] = rounded(curves[name].to_numpy(), bits)
    batches["deviations"] = [rounded(each, 10) for each in batches["deviations"]]
    write_tables({"curves": curves, "batches": batches}, REFERENCE)
