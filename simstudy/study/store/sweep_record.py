"""The folder of a sweep: a subfolder for each job, and a list of the jobs."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from simstudy.errors import InputError
from simstudy.files import write_text
from simstudy.study.config.values import Json
from simstudy.study.store.folder import Folder, holds_a_study

SWEEP_RECORD = "sweep.json"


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


def _current_jobs(root: Path, folders: list[Path]) -> list[Path]:
    """Those of a sweep's job folders that its tables use, in the order in which the values were given."""
    record = SweepRecord.read(root)
    place = {name: index for index, name in enumerate(record.jobs)}
    current = [folder for folder in folders if folder.name not in record.left_out]
    return sorted(current, key=lambda folder: (place.get(folder.name, len(place)), folder.name))


def swept_values(jobs: list[Folder]) -> list[dict[str, Json]]:
    """Return each job's value of each swept key. The sweep may have gained keys since a job recorded its own values."""
    records = {root: SweepRecord.read(root) for root in {job.path.parent for job in jobs}}
    return [dict(records[job.path.parent].jobs.get(job.path.name, job.record.swept)) for job in jobs]


def find_folders(path: Path) -> list[Folder]:
    """Return the folder of a study, or the folders of a sweep's current jobs."""
    if holds_a_study(path):
        return [Folder(path)]
    jobs = [inner for inner in sorted(path.glob("*")) if inner.is_dir() and holds_a_study(inner)]
    if not (jobs := _current_jobs(path, jobs)):
        raise InputError(f"{path} holds no results; give the `out` folder of a study or of a sweep.")
    return [Folder(job) for job in jobs]
