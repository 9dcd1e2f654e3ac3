"""Packing a results folder with all that someone else needs to verify and repeat its study."""

import importlib.metadata
import json
import modulefinder
import os
import re
import shlex
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from simstudy.errors import InputError, first_few
from simstudy.files import checksum, replacing, write_text
from simstudy.report import build
from simstudy.report.repeat import REPEAT_FILE
from simstudy.results.interface import Results
from simstudy.study.config.settings import Settings, input_files
from simstudy.study.config.values import Config, Json
from simstudy.study.kinds import KINDS
from simstudy.study.recorded import recorded_configs
from simstudy.study.status import advice_on_jobs, missing_advice, software_of
from simstudy.study.store.folder import Folder
from simstudy.study.store.sweep_record import find_folders
from simstudy.study.usercode.functions import LANGUAGES
from simstudy.workflow.folders import report_sweep
from simstudy.workflow.verify import ARCHIVE_LIST, verify

_FILE_KEYS = ("depends_on", *LANGUAGES)
_DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.[\w<>]+)+")
_TEXT_SUFFIXES = (".json", ".yaml", ".yml", ".csv", ".html", ".md", ".tex", ".txt", ".py", ".r")

_README = """\
# {title}

This folder holds a simulation study that was run with simstudy {version}: its code, its results and its report.
Open `report.html` to read it.

To get the same software, use Python {python}, and install simstudy {version} from its source. Then run:

    pip install -r requirements.txt
{about_r}
To check the files, compute a sample of the replicates again, and compare the tables with the stored replicates:

    simstudy verify .

To repeat the whole study in a new folder:

{repeat}

Give these commands in this folder. Both run the study's code.
{missing}"""


@dataclass
class Packing:
    """What goes into an archive besides the results folder."""

    files: dict[str, Path] = field(default_factory=dict)  # the user's own files, by their names in the archive
    renamed: dict[str, str] = field(default_factory=dict)  # the new name of each file that the config gave by its place
    problems: list[str] = field(default_factory=list)  # what could not be packed
    software: dict[str, str] = field(default_factory=dict)  # the latest version of each thing that the study used
    packed: list[str] = field(default_factory=list)  # every file of the finished archive


def archive(path: Path, output: Path) -> Packing:
    """Write a zip file that holds one results folder. This imports the study's code, and changes nothing."""
    folders = find_folders(path)
    if any(folder.has_only_tables for folder in folders):
        raise InputError(f"{path} has tables, but not the replicates behind them, so nobody could verify it.")
    unfinished = [folder for folder in folders if not folder.is_finished]
    if unfinished or advice_on_jobs(path, folders):
        stores = (KINDS[folder.record.kind].store_class(folder.path, folder.record) for folder in unfinished)
        advice = next(filter(None, map(missing_advice, stores)), "Run its study again first.")
        raise InputError(f"{path} is not finished, or its tables are out of date. {advice}")
    packing = Packing()
    places = {str(path)}  # of the author's machine
    for folder in folders:
        for config in recorded_configs(folder):
            settings = Settings.from_config(config)
            _find_files(config, settings, packing)
            places |= {*map(str, settings.folders), str(Path.home())}
    # If some code or file cannot be packed, the user is told so, and nobody could verify the archive anyway.
    if not packing.problems and (differences := verify(path, replicates=0).differences):
        raise InputError(
            f"Nobody could verify an archive of {path}. {' '.join(differences[:3])} "
            "Run those results again, undo the change, or remove them with `simstudy drop`."
        )

    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, path.name)
        _copy_results(path, folders, copy, packing)
        _add_files(copy, folders, packing)
        _look_for_paths(copy, places, packing)
        write_text(copy / "README.md", _readme(copy, packing))
        files = sorted(file for file in copy.rglob("*") if file.is_file())
        checksums = {file.relative_to(copy).as_posix(): checksum(file) for file in files}
        write_text(copy / ARCHIVE_LIST, json.dumps(checksums, indent=0, ensure_ascii=False) + "\n")
        packing.packed = [*checksums, ARCHIVE_LIST]
        output.parent.mkdir(parents=True, exist_ok=True)
        with replacing(output) as partial, zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as packed:
            for name in packing.packed:
                packed.write(copy / name, f"{path.name}/{name}")
    packing.problems = list(dict.fromkeys(packing.problems))
    return packing


def _find_files(config: Config, settings: Settings, packing: Packing) -> None:
    """Find the study file, the user's modules, and the files that the config names."""
    for folder in settings.folders:
        for suffix in (".yaml", ".yml"):
            if (study_file := folder / f"{config['experiment']}{suffix}").is_file():
                packing.files.setdefault(study_file.name, study_file)
    for key, text in _texts({key: value for key, value in config.items() if key not in ("out", "pythonpath")}):
        if key in _FILE_KEYS:
            _add_named_file(key, text, settings, packing)
        elif _DOTTED_NAME.fullmatch(text):
            _add_modules(text, settings, packing)


def _texts(value: Json, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield each text inside a config, with the key that it stands under."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _texts(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key)
    elif isinstance(value, str):
        yield key, value


def _add_named_file(key: str, name: str, settings: Settings, packing: Packing) -> None:
    try:
        found = settings.locate(key, name)
    except InputError:
        packing.problems.append(f"The file {Path(name).name}, which `{key}` names, was not found.")
        return
    if not any((folder / Path(name).expanduser()).exists() for folder in settings.folders):
        return  # it is inside an installed package
    is_elsewhere = Path(name).expanduser().is_absolute() or ".." in Path(name).parts
    new_name = packing.renamed.setdefault(name, found.resolve().name if is_elsewhere else name)
    for file in input_files(found):
        packing.files[Path(new_name, file.relative_to(found)).as_posix()] = file
    if is_elsewhere and key == "depends_on":
        packing.problems.append(
            f"{new_name} lay outside the study's folder. It is packed, but the code may not find it."
        )


def _add_modules(dotted_name: str, settings: Settings, packing: Packing) -> None:
    """Add the module that defines this name, if it is the user's, and the user's modules that it imports."""
    module = dotted_name.partition(".")[0]
    if module == "__main__" or "<" in dotted_name:
        name = dotted_name.rpartition(".")[2]
        packing.problems.append(
            f"The function {name} was typed at a prompt, in a script or inside another function. "
            "Put it at the top of a module, and run the study again."
        )
        return
    folders = [folder for folder in settings.folders if folder.is_dir()]
    finder = modulefinder.ModuleFinder([str(folder) for folder in folders], excludes=["simstudy"])
    name = dotted_name
    while name and name not in finder.modules:
        with suppress(ImportError, SyntaxError):
            finder.import_hook(name)
        name = name if name in finder.modules else name.rpartition(".")[0]
    for found in finder.modules.values():
        if file := getattr(found, "__file__", None):
            folder = max(
                (each for each in folders if Path(file).is_relative_to(each)), key=lambda each: len(each.parts)
            )
            packing.files[Path(file).relative_to(folder).as_posix()] = Path(file)


def _copy_results(path: Path, folders: list[Folder], copy: Path, packing: Packing) -> None:
    """Copy the folder, give its records only relative paths, and write its report again from those."""
    jobs = {folder.path for folder in folders}

    def ignored(folder: str, names: list[str]) -> list[str]:
        others = [
            name for name in names if Path(folder, name, "study.json").exists() and Path(folder, name) not in jobs
        ]
        return [*others, *(name for name in names if name.startswith(".") or name.endswith((".damaged", ".zip")))]

    shutil.copytree(path, copy, ignore=ignored)
    for original in folders:
        folder = Folder(copy / original.path.relative_to(path))
        places = {"out": ".", "address": None, "pythonpath": os.path.relpath(copy, folder.path)}
        record = folder.record.copy()
        record.config = _renamed(record.config, packing) | places
        record.runs = {name: _renamed(config, packing) | places for name, config in record.runs.items()}
        record.components = {
            id: replace(each, notes=_renamed(each.notes, packing)) for id, each in record.components.items()
        }
        record.earlier_components = [replace(each, notes={}) for each in record.earlier_components]
        folder.save(record)
        build.update_report(Results(folder.path, [folder]), brief=original.path != path)
    if folders[0].path != path:
        write_text(copy / "multirun.yaml", "# The jobs are listed in sweep.json.\n")
        report_sweep(copy)


def _renamed(value: Json, packing: Packing, key: str = "") -> Json:
    if isinstance(value, dict):
        return {name: _renamed(item, packing, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, packing, key) for item in value]
    return packing.renamed.get(value, value) if key in _FILE_KEYS and isinstance(value, str) else value


def _add_files(copy: Path, folders: list[Folder], packing: Packing) -> None:
    software: dict[str, str] = {}
    for folder in folders:
        software |= {name: versions.rpartition(", ")[2] for name, versions in software_of(folder.record).items()}
    of_r = [
        f"{name.removeprefix('R ')} {version}\n" for name, version in software.items() if name.partition(" ")[0] == "R"
    ]
    if of_r:
        write_text(copy / "r-packages.txt", "".join(of_r))
    distributions = importlib.metadata.packages_distributions()
    pins = {}
    for name, version in software.items():
        if name not in ("python", "simstudy") and name.partition(" ")[0] != "R" and version:
            pins[distributions.get(name, [name])[0]] = version
    heading = f"# Python {software['python']} and simstudy {software['simstudy']}\n"
    write_text(copy / "requirements.txt", heading + "".join(f"{name}=={pins[name]}\n" for name in sorted(pins)))
    packing.software = software

    for name, file in packing.files.items():
        target = copy / name
        if name in ("README.md", ARCHIVE_LIST) or (target.exists() and checksum(target) != checksum(file)):
            if name != REPEAT_FILE:
                packing.problems.append(f"{name} has the name of one of the archive's own files; rename it.")
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)


def _look_for_paths(copy: Path, places: set[str], packing: Packing) -> None:
    """A path in the user's code, in a parameter or in a failure's message cannot be changed, but it can be named."""
    marks = [place.encode() for place in places if len(Path(place).parts) > 2]
    texts = [file for file in copy.rglob("*") if file.suffix.lower() in _TEXT_SUFFIXES and file.is_file()]
    holding = [file.relative_to(copy).as_posix() for file in texts if any(map(file.read_bytes().__contains__, marks))]
    if holding:
        packing.problems.append(f"A path of the author's machine is written in {first_few(sorted(holding))}.")


def _readme(copy: Path, packing: Packing) -> str:
    commands = []
    for folder in find_folders(copy):
        inner = folder.path.relative_to(copy)
        study_file, out = (inner / REPEAT_FILE).as_posix(), Path("..", f"{copy.name}_again", inner).as_posix()
        commands.append(f"    simstudy run {shlex.quote(study_file)} {shlex.quote(f'out={out}')}")
    missing = "".join(f"\n- {problem}" for problem in dict.fromkeys(packing.problems))
    return _README.format(
        title=copy.name,
        version=packing.software["simstudy"],
        python=packing.software["python"],
        about_r="\nThe study also needs R, and the packages in `r-packages.txt`.\n" if "R" in packing.software else "",
        repeat="\n".join(commands),
        missing=f"\n## What is missing\n{missing}\n" if missing else "",
    )
