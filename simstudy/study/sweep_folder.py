"""The folder of a sweep: a subfolder for each job, a list of the jobs, and the jobs' tables joined together."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.files import write_text
from simstudy.study.config.values import Json
from simstudy.study.store.table_files import table_file, write_csv

SWEEP_RECORD = "sweep.json"
_COMBINED_TABLES = (
    *("summary", "coverage", "losses", "performance", "comparisons", "solutions"),
    *("failures", "warnings", "claims"),
)


@dataclass
class SweepRecord:
    """The contents of sweep.json.

    Attributes
    ----------
    jobs : dict
        The folder name of each current job, with the job's value of each swept key.
    left_out : list of str
        The folders of earlier jobs that no longer belong with the current ones, for example because the study has
        been edited since they ran. They stay on the disk, but the sweep's tables do not use them.
    """

    jobs: dict[str, dict[str, Json]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, root: Path) -> "SweepRecord":
        """The record in this folder. Without a readable one, as in release 1.1.0, every job counts as current."""
        try:
            stored = json.loads((root / SWEEP_RECORD).read_bytes())
            return cls(dict(stored["jobs"]), list(stored["left_out"]))
        except (OSError, ValueError, KeyError, TypeError):
            return cls()

    def write(self, root: Path) -> None:
        write_text(root / SWEEP_RECORD, json.dumps(asdict(self), indent=1, ensure_ascii=False) + "\n")


def current_jobs(root: Path, folders: list[Path]) -> list[Path]:
    """Those of a sweep's job folders that its tables use, in the order in which the values were given."""
    record = SweepRecord.read(root)
    place = {name: index for index, name in enumerate(record.jobs)}
    current = [folder for folder in folders if folder.name not in record.left_out]
    return sorted(current, key=lambda folder: (place.get(folder.name, len(place)), folder.name))


def swept_values(job: Path, recorded: dict[str, Json]) -> dict[str, Json]:
    """A job's value of each swept key. The sweep may have gained keys since the job `recorded` its own values."""
    return dict(SweepRecord.read(job.parent).jobs.get(job.name, recorded))


def write_combined_tables(results: Any) -> list[Path]:
    """Write each CSV table of a sweep's `Results`, with the swept keys as its first columns, and return the paths."""
    swept = {job.path.name: job.swept for job in results.jobs}
    keys = list(dict.fromkeys(key for values in swept.values() for key in values))
    factors = {name for job in results.jobs for name in job.factors} | {"estimator", "delta"}
    written = []
    for name in _COMBINED_TABLES:
        path = table_file(results.path, name)
        jobs = [job for job in results.jobs if job.has(name)]
        if not jobs:
            path.unlink(missing_ok=True)
            continue
        tables = []
        for job in jobs:
            table = getattr(job, name)
            first = {"job": job.path.name}
            for key in keys:
                value = swept[job.path.name].get(key)
                text = json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
                if key not in table:
                    first[key] = text
                elif key not in factors:  # such as `h`, whose column holds the best h and not the swept grid
                    first[f"swept_{key}"] = text
            tables.append(table.assign(**first)[[*first, *table.columns]])
        write_csv(pd.concat(tables, ignore_index=True), path)
        written.append(path)
    return written
