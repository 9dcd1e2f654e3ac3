"""Results folders of formats 1 and 2.

Their data files are never converted. They stay in `replicates/` and `tallies/`, and are read where they are. Only the
record is migrated, and saving it is a single step, so an interrupted migration loses nothing.

Those formats filed results under a "stamp" of each component, and told whether a component had changed by its
"makings", which held a hash of its bytecode. A migrated component keeps both. When a run brings the component's code,
`adopt` compares that code with the makings. If they match, the component remembers the old stamp, and so finds the old
files beside any new ones.
"""

import json
import math
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from simstudy.study.config.factors import scenario_key
from simstudy.study.config.values import Json, without_rounding_error
from simstudy.study.engine.environment import Environment, random_stream
from simstudy.study.store.data_files import DataFile, ReplicateSet, Retry
from simstudy.study.store.differences import same_probes
from simstudy.study.store.record import (
    GENERATOR,
    NO_FACTORS,
    Component,
    ComponentId,
    Record,
    Request,
    ResultKey,
    digest,
)

FOLDERS = ("replicates", "tallies")
RECORD_NAME = "0"  # it sorts before the name of any record of format 3
_CURVE_CELL = ("regression", "design", "k", "n")
_ROUNDED = {"delta", "k"}
_LONG_NUMBER = re.compile(r"\d{11}")
_NOTES = ("about", "function")
# What format 1 left unsaid. Its other makings are unknown, which is why a sample of its results is always checked.
_FORMAT_1_MAKINGS: dict[str, Json] = {
    "files": None,
    "losses": [],
    "weighting": "design",
    "algorithms": {},
    "atoms": False,
}
_TIMEOUT_MESSAGE = "TimeoutError: it took more than the timeout of "
# Those formats stored these failures for good: the environment's, and an estimate whose standard error was NaN.
_NOT_THE_METHODS_FAULT = re.compile(
    r"(generate: )?(FileNotFoundError|PermissionError|OSError|MemoryError|SystemExit|ImportError|ModuleNotFoundError):"
    r"|ValueError: (se|lower|upper|p) is nan$"
)


def migrate(old: dict[str, Json], folder: Path) -> Record:
    """Return a record of format 1 or 2 in today's form."""
    meaning = old["meaning"]
    record = Record(old.get("kind", "curves"), old["config"], old["swept"], versions=old["versions"])
    record.contributors = old.get("contributors", [old["versions"]])
    record.baselines = old["baselines"]
    record.shared = {name: meaning[name] for name in ("seed", "support", "grid", "regions") if name in meaning}
    if record.kind == "curves":
        keys = _migrate_curves(old, record, folder)
    else:
        keys = _migrate_estimands(meaning, record, folder)
    run = digest(record.config)
    record.runs = {run: record.config}
    record.requests = {key: Request(count, run) for key, count in keys.items()}
    return record


def _migrate_estimands(meaning: dict[str, Json], record: Record, folder: Path) -> dict[ResultKey, int]:
    record.scenarios = meaning["cells"]
    record.truths = meaning["truths"]
    record.scoring = {"baseline": next(iter(record.baselines.values())), "measures": meaning["measures"]}
    generator = _add_component(record, GENERATOR, meaning["generate"])
    names_on_disk = {name for name, _ in list_data_files(folder)}
    keys = {}
    for name, entry in meaning["methods"].items():
        method = _add_component(record, ComponentId("methods", name), entry)
        for cell in record.scenarios:
            key = ResultKey(name, cell)
            if old_name(record.kind, key, [generator, method]) in names_on_disk:
                keys[key] = int(record.config["replicates"])
    return keys


def _migrate_curves(old: dict[str, Json], record: Record, folder: Path) -> dict[ResultKey, int]:
    meaning = old["meaning"]
    scenarios = meaning.get("scenarios", {NO_FACTORS: meaning})
    record.scenarios = {label: scenario.get("levels", {}) for label, scenario in scenarios.items()}
    for label, scenario in scenarios.items():
        for name, entry in scenario["designs"].items():
            _add_component(record, ComponentId("designs", name, label), entry, _weights(old["weights"], name, label))
        for name, entry in scenario["regressions"].items():
            _add_component(record, ComponentId("regressions", name, label), entry)
    for name, entry in meaning["estimators"].items():
        if old["format"] == 1:
            entry["makings"] = {"code": entry.pop("code")}
        _add_component(record, ComponentId("estimators", name), entry)
    keys = {}
    for _, header in _curve_headers(folder):
        if header["estimator"] in meaning["estimators"]:
            keys[_curve_key(header)] = header["done"]
    return keys


def _weights(old_weights: dict[str, Json], design: str, scenario: str) -> dict[str, Json]:
    weights = {}
    for weighting in ("design", "none"):
        is_usual = (weighting, scenario) == ("design", NO_FACTORS)
        name = design if is_usual else json.dumps([design, weighting, scenario])
        if name in old_weights:
            weights[weighting] = old_weights[name]
    return weights


def _add_component(
    record: Record, id: ComponentId, entry: dict[str, Json], weights: dict[str, Json] | None = None
) -> Component:
    stamp = entry.get("stamp", "")
    notes = (*_NOTES, "given") if record.kind == "estimands" else _NOTES
    old_place = {"name": id.name, "stamp": stamp, "factors": record.factors, "libraries": {}}
    record.components[id] = Component(
        id,
        definition={name: value for name, value in entry.items() if name not in (*notes, "makings", "stamp")},
        dependencies=_FORMAT_1_MAKINGS | entry.get("makings", {}),
        factors=record.factors,
        notes={name: entry[name] for name in notes if name in entry},
        weights=weights or {},
        fingerprint=digest([id, stamp]),
        older_format=old_place | {"software": record.versions},
    )
    return record.components[id]


def is_unconverted(component: Component) -> bool:
    """Return whether the component's dependencies are still the makings of format 1 or 2."""
    return component.older_format is not None and "software" in component.older_format


def factors_of(component: Component) -> list[str]:
    """Return the factors under which an old format filed the component's results."""
    return list(component.older_format["factors"]) if component.older_format else []


def changed_dependencies(old: Component, makings: dict[str, Json]) -> list[str]:
    """Return today's names of the makings that differ from those of an unconverted component."""
    changed = []
    for name, value in json.loads(json.dumps(makings)).items():
        if name in old.dependencies and not _is_same_dependency(name, old.dependencies[name], value):
            changed.append("code" if name == "reach" else name)
    return changed


def _is_same_dependency(name: str, old: Json, new: Json) -> bool:
    if name == "algorithms":
        return all(old.get(algorithm, 1) == version for algorithm, version in new.items())
    return same_probes(old, new) if name == "sampler" else bool(old == new)


def adopt(old: Component, new: Component, makings: dict[str, Json]) -> Component | None:
    """Return the new component as the heir of the old one's files, or None if it is known to differ."""
    assert old.older_format is not None
    changed = set(changed_dependencies(old, makings))
    if not changed:
        libraries = new.libraries
    elif changed == {"code"} and old.id == new.id and not _can_compare_code(old):
        libraries = {f"{old.id.role}.{old.id.name}": "unknown"}  # so that a sample of its results is checked
    else:
        return None
    old_place = {name: old.older_format[name] for name in ("name", "stamp", "factors")}
    return replace(new, older_format=old_place | {"libraries": libraries})


def _can_compare_code(old: Component) -> bool:
    """Return whether a different hash must mean different code.

    The old hash also covered the versions of Python and of libraries, and each release edits the built-in papers.
    """
    assert old.older_format is not None
    then, now = old.older_format["software"], Environment.here().versions
    is_same_python = then["python"].split(".")[:2] == [str(part) for part in sys.version_info[:2]]
    # numpy's version was not in the hash, and nor were those of the libraries that only simstudy calls.
    is_same_library = [then.get(name) == now.get(name) for name in ("scipy", "pandas", "numba", "scikit-learn")]
    is_built_in = "simstudy.papers." in json.dumps([old.notes, old.definition])
    return is_same_python and all(is_same_library) and not is_built_in


def forget_if_confirmed(record: Record, heir: Component, is_checked: bool = False) -> None:
    """Once a component is known to be the old one, no later edit of it may claim the old files."""
    if heir.older_format is None or is_unconverted(heir):
        return
    if is_checked or heir.older_format["libraries"] == heir.libraries:
        old_place = heir.id.role, heir.id.scenario, heir.older_format["name"]
        record.earlier_components = [each for each in record.earlier_components if _old_place(each) != old_place]


def _old_place(component: Component) -> tuple[str, str, str] | None:
    if component.older_format is None or not is_unconverted(component):
        return None
    return component.id.role, component.id.scenario, component.older_format["name"]


def libraries_of(file: DataFile, components: list[Component]) -> dict[str, str]:
    """Return the versions of libraries that an old file is known to agree with."""
    libraries = {"format": "1"} if file.format == 1 else {}
    for component in components:
        libraries |= (component.older_format or {}).get("libraries", {})
    return libraries


def old_name(kind: str, key: ResultKey, components: list[Component]) -> str | None:
    """Return the name under which an old format filed the key's results, if all its components date from then."""
    places = [component.older_format for component in components if component.older_format is not None]
    if len(places) < len(components):
        return None
    levels = key.levels
    own_levels = {name: levels[name] for name in places[-1]["factors"] if name in levels}
    if any(name not in own_levels for component in components for name in component.inputs(levels)):
        return None  # a function takes a factor that the folder did not have
    if kind == "estimands":
        generator, method = places
        return digest([scenario_key(own_levels), method["name"], generator["stamp"], method["stamp"]])
    design, regression, estimator = places
    cell = {name: levels[name] for name in (*_CURVE_CELL, "delta") if name in levels}
    stamp = estimator["stamp"] + regression["stamp"] + design["stamp"]
    return digest([ResultKey.of(estimator["name"], cell | own_levels), stamp])


def list_data_files(folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield each old data file, with the name that `old_name` gives for its key."""
    for path in sorted(folder.glob("replicates/[!.]*-*.parquet")):
        yield path.name.partition("-")[0], path
    for path, header in _curve_headers(folder):
        yield digest([_curve_key(header), header["stamp"]]), path


def old_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return every old file of results, whether or not it can be read."""
    return [path for place in FOLDERS for path in sorted(folder.glob(f"{place}/[!.]*")) if path.suffix in suffixes]


def is_old_file(path: Path) -> bool:
    return path.parent.name in FOLDERS


def estimates_header(path: Path, replicates: list[int], errors: list[str | None]) -> DataFile:
    """Return a header for an old file of estimates, which had none. It says only in words why a call failed."""
    to_retry: dict[float | None, list[int]] = {}
    failed = set()
    for replicate, error in zip(replicates, errors, strict=True):
        if error and error.startswith(_TIMEOUT_MESSAGE):
            to_retry.setdefault(float(error.removeprefix(_TIMEOUT_MESSAGE).split()[0]), []).append(replicate)
        elif error and _NOT_THE_METHODS_FAULT.match(error):
            to_retry.setdefault(None, []).append(replicate)
        if error:
            failed.add(replicate)
    retries = tuple(Retry(ReplicateSet.of(numbers), timeout) for timeout, numbers in to_retry.items())
    unknown_key = ResultKey("", NO_FACTORS)
    return DataFile(path, unknown_key, "", {}, ReplicateSet.of(replicates), len(failed), retries, 0, format=2)


def sums_header(path: Path, header: dict[str, Json]) -> DataFile:
    """Return today's header for an old file of sums."""
    replicates = ReplicateSet.of(range(header["done"]))
    failures = len(header.get("failures", ()))
    is_format_1 = "format" not in header
    retries: tuple[Retry, ...] = ()
    if is_format_1 and failures:
        retries = (Retry(replicates, None),)  # format 1 did not keep which fits failed, and efficiencies need that
    elif any(_NOT_THE_METHODS_FAULT.match(message) for _, _, message in header.get("failures", ())):
        retries = (Retry(replicates, None),)
    elif header.get("limit", math.inf) < math.inf:
        retries = (Retry(replicates, header["limit"]),)
    return DataFile(path, _curve_key(header), "", {}, replicates, failures, retries, 0, format=header.get("format", 1))


def old_paired_path(file: DataFile, stamp: str, value: Json, replicates: tuple[int, ...]) -> Path:
    """Return where format 2 kept an estimator's errors on the replicates that it shares with its baseline."""
    levels: dict[str, Json] = file.key.levels
    cell = [levels.pop("regression"), levels.pop("design"), float(levels.pop("k")), levels.pop("n")]
    delta = float(levels.pop("delta")) if "delta" in levels else None
    key = [cell, file.key.method, delta, scenario_key(levels)]
    return file.path.with_name(f"{digest([key, stamp, value, replicates])}.paired")


def why_not_drawable(generator: Component, hashes: list[str]) -> str | None:
    """Say why a generator with these hashes of its code and parameters is not the recorded one, if it is not."""
    if hashes != generator.dependencies["reach"][:2]:
        return "the generator has changed, or its code cannot be checked under this Python until the study is run"
    if not same_probes(generator.dependencies["sampler"], random_stream()):
        return "this numpy draws other random numbers"
    return None


def _curve_headers(folder: Path) -> Iterator[tuple[Path, dict[str, Json]]]:
    for path in sorted([*folder.glob("tallies/[!.]*.tally"), *folder.glob("tallies/[!.]*.summary")]):
        try:
            with path.open("rb") as file:
                header = json.loads(file.readline())
            _curve_key(header)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            continue  # a damaged file is left out, and a run computes it again
        yield path, header


def _curve_key(header: dict[str, Json]) -> ResultKey:
    """Those formats kept δ as a special field of the key."""
    levels = {name: header[name] for name in _CURVE_CELL} | json.loads(header.get("scenario", NO_FACTORS))
    if header["delta"] is not None:
        levels["delta"] = header["delta"]
    return ResultKey.of(header["estimator"], levels)


def round_levels(record: Record) -> Record:
    """Return the record with each level of δ and k in its short form, such as 1.6 for 1.5999999999999999.

    Releases up to 1.2.0 filed results under the long form. The record remembers it, so that their files are found.
    """
    if record.kind != "curves":
        return record
    renamed = {}
    for cell in {key.cell for key in record.requests if _LONG_NUMBER.search(key.cell)}:
        levels: dict[str, Json] = ResultKey("", cell).levels
        short = scenario_key(levels | {name: without_rounding_error(levels[name]) for name in levels.keys() & _ROUNDED})
        if short != cell:
            renamed[cell] = short
            record.long_labels[short] = [*record.long_labels.get(short, []), cell]
    record.requests = {
        key._replace(cell=renamed.get(key.cell, key.cell)): each for key, each in record.requests.items()
    }
    return record


def long_forms(record: Record, key: ResultKey) -> list[ResultKey]:
    """Return the other keys under which an earlier release may have filed this key's results."""
    return [key._replace(cell=cell) for cell in record.long_labels.get(key.cell, [])]
