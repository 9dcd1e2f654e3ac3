"""How long `simstudy figure` takes from stored results, beside importing pandas and pyplot.

Give the folder of a finished `simstudy reproduce`. Without one, the paper's study is run first.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from measure import COMMAND, process, show

FIGURES = (
    ["figure1"],
    ["figure3", "regression=sine", "n=250"],
    ["figure4"],
    ["figure4", "design=[normal_centred,normal_standard]"],
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        out = Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else f"{folder}/paper"
        if len(sys.argv) == 1:
            process([*COMMAND, "reproduce", f"out={out}"])
        peer = [sys.executable, "-c", "import pandas, matplotlib.pyplot"]
        for arguments in FIGURES:
            ours = [*COMMAND, "figure", *arguments, f"out={out}", "--output", f"{folder}/figure.pdf"]
            turns = [[process(command).wall for command in (ours, peer)] for _ in range(5)]
            figure, imports = np.min(turns, axis=0)
            show(" ".join(arguments), f"{figure:.2f} s / {imports:.2f} s of imports = {figure / imports:.1f}")
