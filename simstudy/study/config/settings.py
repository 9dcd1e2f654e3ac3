"""The keys that every kind of study has, checked once."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from simstudy.errors import InputError, choice, number
from simstudy.study.config.values import Config, Json, as_list, count, flag, parse_number, to_plain_data
from simstudy.study.usercode.loading import search_path

BACKENDS = ("auto", "loky", "threading", "dask")
_IGNORED_FOLDERS = ("__pycache__", ".git", ".ipynb_checkpoints", ".DS_Store")
_MARKS_OF_RESULTS = ("study.json", "multirun.yaml")


@dataclass(frozen=True)
class Settings:
    """How much to run, where, and what else the numbers depend on."""

    config: dict[str, Json]  # as it is recorded
    seed: int
    replicates: int
    workers: int | None
    backend: str
    address: str | None
    timeout: float | None
    rerun: tuple[str, ...]
    spot_check: bool
    folders: tuple[Path, ...]  # where the user's modules and files are looked for
    out: Path
    depends_on: tuple[str, ...]
    # What `checksum` has returned for each list of files, which the workers of a cluster compare with their own.
    input_checksums: dict[tuple[str, ...], str] = field(default_factory=dict, compare=False)

    @classmethod
    def from_config(cls, config: Config) -> "Settings":
        backend = choice("backend", config["backend"], BACKENDS)
        if config["address"] and backend != "dask":
            raise InputError("address is a dask scheduler's; add backend=dask, or drop it.")
        flag("dry_run", config["dry_run"])
        workers = config["workers"]
        timeout = config["timeout"]
        return cls(
            config=to_plain_data(config),
            seed=count("seed", config["seed"], 0),
            replicates=count("replicates", config["replicates"], 2, 1e9),
            workers=None if workers in (None, -1) else count("workers", workers, 1, 10_000),
            backend=backend,
            address=config["address"] and str(config["address"]),
            timeout=None if timeout is None else number("timeout, in seconds,", parse_number(timeout), 0, strict=True),
            rerun=as_names("rerun", config["rerun"]),
            spot_check=flag("spot_check", config["spot_check"]),
            folders=search_path(config["pythonpath"]),
            out=output_folder(config),
            depends_on=as_names("depends_on", config["depends_on"]),
        )

    def check_rerun(self, names: Collection[str]) -> None:
        for name in self.rerun:
            choice("name under rerun", name, names)

    def locate(self, key: str, name: str) -> Path:
        """Find a file beside the study file or in the current folder. `package:path` is a file inside a package."""
        package, _, inner = name.partition(":")
        if inner and len(package) > 1 and all(map(str.isidentifier, package.split("."))):
            spec = find_spec(package)
            candidates = [Path(folder, inner) for folder in (spec and spec.submodule_search_locations) or ()]
        else:
            candidates = [folder / Path(name).expanduser() for folder in self.folders]
        for path in candidates:
            if path.exists():
                return path
        raise InputError(f"{key}: there is no file {name}, beside the study file or in the current folder.")

    def checksum(self, names: Collection[str]) -> str | None:
        """One hash of the contents of these files and folders, wherever they now are. None if there are none."""
        if not names:
            return None
        digests = []
        for root in (self.locate("depends_on", name) for name in sorted(names)):
            for path in input_files(root):
                with path.open("rb") as file:
                    contents = hashlib.file_digest(file, "sha256").hexdigest()
                digests.append(f"{path.relative_to(root).as_posix()} {contents}")
        checksum = hashlib.sha256("\n".join(digests).encode()).hexdigest()[:16]
        self.input_checksums.setdefault(tuple(names), checksum)
        return checksum


def input_files(path: Path) -> Iterator[Path]:
    """The file itself, or the files inside a folder. Results folders are skipped, since every run changes them."""
    if path.is_file():
        yield path
    if not path.is_dir():
        return
    for inner in sorted(path.iterdir()):
        is_results = any((inner / mark).exists() for mark in _MARKS_OF_RESULTS)
        if not is_results and inner.name not in _IGNORED_FOLDERS:
            yield from input_files(inner)


def as_names(key: str, given: object) -> tuple[str, ...]:
    """The value of a key that takes one name or path, a list of them, or null."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return ()
    values = as_list(key, given)
    if any(isinstance(value, bool | Mapping | list) for value in values):
        raise InputError(f"{key} takes a name or a list of names; got {given!r}.")
    return tuple(map(str, values))


def output_folder(config: Config) -> Path:
    """The absolute path of the study's results folder."""
    out = Path("results", str(config["experiment"])) if config["out"] is None else config["out"]
    if isinstance(out, bool | list | dict) or not str(out).strip():
        raise InputError(f"out must be a folder's path; got {out!r}.")
    return Path(str(out)).expanduser().absolute()
