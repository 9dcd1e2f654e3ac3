"""Ways to drive the command line, and to compare what it stores."""

import contextlib
import io
import logging
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pandas as pd

from simstudy import load
from simstudy.cli.main import dispatch

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "simstudy"]
TINY = ["regression=sine", "design=uniform", "k=1", "n=30", "delta=1", "estimator=average", "h=[0.1,0.2]", "grid=21"]


def simstudy(*arguments, cwd=None, status=0, command=COMMAND, **options):
    """Run the command in a process of its own."""
    done = subprocess.run(
        [*command, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def call(*arguments, status=0):
    """The same in this process, which spares the imports."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(sys, "argv", []),
        mock.patch.dict(os.environ),
        mock.patch.dict(vars(logging.getLogger("simstudy"))),  # a command gives the logger its own handler
        # Hydra's --info turns on every library's debug messages, which would slow all later tests down.
        mock.patch.object(logging.root, "handlers", list(logging.root.handlers)),
        contextlib.ExitStack() as cleanup,
    ):
        cleanup.callback(logging.root.setLevel, logging.root.level)
        found = dispatch(list(map(str, arguments)))
    assert found == status, err.getvalue()
    return subprocess.CompletedProcess(arguments, found, out.getvalue(), err.getvalue())


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}


def assert_same_numbers(first, second, where=None):
    """The two folders' tables agree to 1e-12, in the rows that match the query."""
    for name in ("summary", "curves", "pointwise"):
        tables = [getattr(load(folder), name) for folder in (first, second)]
        tables = [table.query(where) if where else table for table in tables]
        keys = [
            key
            for key in ("regression", "design", "k", "n", "estimator", "delta", "region", "h", "x")
            if key in tables[0]
        ]
        assert len(tables[0])
        pd.testing.assert_frame_equal(*(t.sort_values(keys, ignore_index=True) for t in tables), rtol=1e-12, atol=1e-14)


def assert_same_estimates(first, second):
    """The two folders hold the very same replicates, apart from their times."""
    results = [load(folder) for folder in (first, second)]
    keys = [*results[0].factors, "method", "replicate"]
    tables = [each.estimates.drop(columns="seconds").sort_values(keys, ignore_index=True) for each in results]
    assert len(tables[0])
    pd.testing.assert_frame_equal(*tables, check_exact=True)
