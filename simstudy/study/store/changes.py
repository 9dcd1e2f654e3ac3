"""Adding a study to a folder's record: what is new, what was edited, renamed or restored, and what is refused.

Nothing here touches a data file. When a component changes, it gets another fingerprint, and the results that were filed
under the earlier one simply stop being current.
"""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from simstudy.compat import folders as older_formats
from simstudy.errors import InputError
from simstudy.study.config.factors import Scenario, check_levels, scenario_key
from simstudy.study.config.values import Json
from simstudy.study.store.differences import differences, for_hashing, same_probes
from simstudy.study.store.record import GENERATOR, NO_FACTORS, Component, ComponentId, Record, ResultKey, digest

# A method's name has no effect on its results, so a method may be renamed. A design's name seeds its samples.
METHOD_ROLES = ("methods", "estimators")
_MAX_CONFLICTS_SHOWN = 4
_CAUSES = {
    "code": "The code of {} has changed",
    "values": "A function or an object that {} is given has changed",
    "algorithms": "The built-in algorithm behind {} has changed",
    "files": "A file that {} depends on has changed",
    "truth": "The function that finds the truth in the data of {} has changed",
    "vectorized": "{} is now called in another way, since `vectorized` has changed",
    "shared step": "The shared step of {} has changed",
    "losses": "The losses of {} have changed",
    "weighting": "The errors of {} are no longer weighted by the density itself",
    "atoms": "The values of {} now have their exact probabilities at the ends of a region",
    "sampler": "The random numbers drawn for {} have changed, as they may with another numpy or scipy",
}


class DifferentStudy(InputError):
    """A folder refuses a study, because it holds results of other settings."""


class UnrelatedStudy(DifferentStudy):
    """A folder refuses a study that is not even a variation of its own: it has another kind, or other data."""


class DeclaredComponent(NamedTuple):
    component: Component  # without its fingerprint
    older_dependencies: Callable[[], dict[str, Json]]  # gives its dependencies as formats 1 and 2 recorded them


@dataclass(frozen=True)
class Declaration:
    """What a study says about itself, so that it can be compared with the study that a folder holds."""

    shared: dict[str, Json]
    scenarios: dict[str, Scenario]
    components: list[DeclaredComponent]
    method_names: Collection[str]  # of every method that the study defines, whether or not this run includes it


@dataclass
class Update:
    """A record that is not yet saved, and what the user should be told about its changes."""

    record: Record
    notices: list[str]
    before: Record  # the folder's record, with the cells labelled as they are now


def add_study(stored: Record, study: Declaration, distrusted: Mapping[str, str], folder: Path) -> Update:
    """Return the record with the study's components as the current ones, or refuse a different study.

    `distrusted` names the components whose stored results must not be used although they seem unchanged, and says why.
    """
    record = stored.copy()
    study = replace(study, components=list(map(_as_stored, study.components)))
    conflicts: list[str] = []
    notices: list[str] = []
    for name, value in _as_json(study.shared).items():
        conflicts += differences(name, record.shared.setdefault(name, value), value)
    if record.scenarios:
        conflicts += _match_factors(record, study)
    refuse(folder, conflicts)
    for label, scenario in study.scenarios.items():
        record.scenarios.setdefault(label, scenario)
    check_levels(record.scenarios.values())
    before = record.copy()
    record.scenarios |= study.scenarios  # a level may now be written as 1.0 instead of 1

    for declared in study.components:
        id = declared.component.id
        change = _compare(record, declared)
        if id.name in distrusted and (id in record.components or change.has_results):
            change = _Change(_renewed(change.component, record), [_outdated_notice(distrusted[id.name])], [])
        _make_current(record, change.component)
        notices += change.notices
        conflicts += change.conflicts
    refuse(folder, conflicts)
    notices += _follow_renamings(record, study)
    return Update(record, list(dict.fromkeys(notices)), before)


def has_another_generator(record: Record, study: Declaration) -> bool:
    """Return whether the study's generator is not the folder's current one."""
    generators = [_as_stored(each) for each in study.components if each.component.id == GENERATOR]
    return any(
        GENERATOR in record.components and not _recognise(record.components[GENERATOR], each) for each in generators
    )


def refuse(folder: Path, conflicts: list[str]) -> None:
    """Raise an error that lists the ways in which this study is not the one in the folder, if there are any."""
    if not conflicts:
        return
    lines = conflicts[:_MAX_CONFLICTS_SHOWN]
    if len(conflicts) > _MAX_CONFLICTS_SHOWN:
        lines.append(f"and {len(conflicts) - _MAX_CONFLICTS_SHOWN} more")
    listing = "".join(f"\n  {line}" for line in lines)
    raise DifferentStudy(f"{folder} holds a different study; choose another folder with out=, or undo this:{listing}")


@dataclass(frozen=True)
class _Change:
    component: Component  # with its fingerprint
    notices: list[str]
    conflicts: list[str]
    has_results: bool = False  # True if it is a component that the folder knows, under any name


def _compare(record: Record, declared: DeclaredComponent) -> _Change:
    """Give the component its fingerprint, and say how it differs from the current one of the same name."""
    component = declared.component
    name = component.id.name
    current = record.components.get(component.id)
    for known in _candidates(record, component):
        if recognised := _recognise(known, declared):
            is_restored = current is not None and known is not current
            notice = f"{name!r} is as it was in an earlier run, so its results from then are used again."
            return _Change(recognised, [notice] if is_restored else [], [], has_results=True)

    new = _with_fingerprint(component)
    if current is None:
        return _Change(new, [], [])
    changed = _changed_dependencies(current, declared)
    # An edit to a file can change a recorded setting with it, and so can an edit to an estimator's class.
    may_differ = "files" in changed or ("code" in changed and component.id.role == "estimators")
    # A curve that is a function is recorded by some of its values, which change with the function.
    is_function = component.id.role == "regressions" and bool(component.dependencies["code"])
    if is_function and current.definition["given"] == component.definition["given"]:
        may_differ |= not same_probes(current.definition["probes"], component.definition["probes"])
    conflicts = [] if may_differ else _conflicts(current, component)
    cause = _CAUSES[changed[0]] if changed else "The settings of {} have changed"
    return _Change(new, [_outdated_notice(cause.format(repr(name)))], conflicts)


def _candidates(record: Record, component: Component) -> list[Component]:
    """Return the known components that this one could be: its namesake first, and then the most recent."""
    known = [*record.components.values(), *reversed(record.earlier_components)]
    namesakes = [each for each in known if each.id == component.id]
    if component.id.role not in METHOD_ROLES:
        return namesakes
    return namesakes + [each for each in known if each.id.role == component.id.role and each.id != component.id]


def _recognise(known: Component, declared: DeclaredComponent) -> Component | None:
    """Return the declared component, with the fingerprint under which its earlier results are stored.

    The result is None if the declared component is not the known one.
    """
    component = replace(declared.component, weights=known.weights | declared.component.weights)
    # Only the same component under other software may have gained or lost a parameter without being another one.
    is_other_software = older_formats.is_unconverted(known) or known.libraries != component.libraries
    strict = known.id != component.id or not is_other_software
    if any(differences("", known.definition, component.definition, strict)):
        return None
    if older_formats.is_unconverted(known):
        return older_formats.adopt(known, _with_fingerprint(component), declared.older_dependencies())
    if known.dependencies != component.dependencies:
        return None
    return replace(component, fingerprint=known.fingerprint, older_format=known.older_format)


def _changed_dependencies(old: Component, declared: DeclaredComponent) -> list[str]:
    if older_formats.is_unconverted(old):
        return older_formats.changed_dependencies(old, declared.older_dependencies())
    new = declared.component.dependencies
    return [name for name in new | old.dependencies if old.dependencies.get(name) != new.get(name)]


def _conflicts(old: Component, new: Component) -> list[str]:
    return list(differences(f"{new.id.role}.{new.id.name}".removeprefix("generate."), old.definition, new.definition))


def _with_fingerprint(component: Component) -> Component:
    place = component.id.role if component.id.role in METHOD_ROLES else component.id
    return replace(component, fingerprint=digest([place, for_hashing(component.definition), component.dependencies]))


def _renewed(component: Component, record: Record) -> Component:
    """Return the component with a fingerprint that no stored result has."""
    known = {each.fingerprint for each in (*record.components.values(), *record.earlier_components)}
    fingerprint = digest([component.fingerprint, "rerun"])
    while fingerprint in known:
        fingerprint = digest([fingerprint, "rerun"])
    return replace(component, fingerprint=fingerprint, older_format=None)


def _outdated_notice(cause: str) -> str:
    return f"{cause}, so its results are computed again. The earlier ones stay in the folder, as outdated."


def _make_current(record: Record, component: Component) -> None:
    replaced = record.components.get(component.id)
    if replaced is not None and replaced.fingerprint != component.fingerprint:
        record.retire(replaced)
    record.components[component.id] = component
    older_formats.forget_if_confirmed(record, component)


def _follow_renamings(record: Record, study: Declaration) -> list[str]:
    """If a method that the study no longer names is one that it has under another name, move its rows to that name."""
    notices = []
    for old in list(record.components.values()):
        if old.id.role in METHOD_ROLES and old.id.name not in study.method_names:
            same_role = [each for each in study.components if each.component.id.role == old.id.role]
            if heirs := [each.component.id for each in same_role if _recognise(old, each)]:
                _rename(record, old.id, heirs[0])
                notices.append(f"{heirs[0].name!r} is the method that was called {old.id.name!r}, and has its results.")
    return notices


def _rename(record: Record, old: ComponentId, new: ComponentId) -> None:
    """The method keeps its old place in the tables."""

    def renamed(name: str) -> str:
        return new.name if name == old.name else name

    order = [id._replace(name=renamed(id.name)) if id.role == old.role else id for id in record.components]
    record.components = {id: record.components[id] for id in order}
    record.requests = {key._replace(method=renamed(key.method)): request for key, request in record.requests.items()}
    record.baselines = {renamed(name): other and renamed(other) for name, other in record.baselines.items()}


def _match_factors(record: Record, study: Declaration) -> list[str]:
    """Let the folder gain or lose factors that have one level. Returns the reasons why it cannot, if any."""
    old_scenarios, new_scenarios = list(record.scenarios.values()), list(study.scenarios.values())
    added = [name for name in new_scenarios[0] if name not in old_scenarios[0]]
    removed = [name for name in old_scenarios[0] if name not in new_scenarios[0]]
    conflicts = []
    for name in added:
        conflicts += _why_not_added(name, record, study)
    for name in removed:
        conflicts += _why_not_removed(name, record, study)
    if (added or removed) and not conflicts:
        _relabel(record, {name: new_scenarios[0][name] for name in added}, removed)
    return conflicts


def _why_not_added(factor: str, record: Record, study: Declaration) -> list[str]:
    scenarios = list(study.scenarios.values())
    if not _has_one_level(factor, scenarios):
        return [f"factors.{factor}: the stored results lack it, and a new factor cannot start with several levels"]
    reasons = []
    for _, component in _unchanged_components(record, study):
        if factor in component.inputs(scenarios[0]):
            reasons.append(f"factors.{factor}: it is new, and {component.id.name!r} takes it, {_effect_on(component)}")
    declared = {component.id for component, _ in study.components}
    for id, stored in record.components.items():
        if id.role in METHOD_ROLES and id not in declared:
            may_take_it = factor in stored.arguments or older_formats.is_unconverted(stored)
            if may_take_it and not stored.is_default(factor, scenarios[0][factor]):
                reasons.append(f"factors.{factor}: it is new, and {id.name!r}, which this run leaves out, may take it")
    return reasons


def _why_not_removed(factor: str, record: Record, study: Declaration) -> list[str]:
    scenarios = list(record.scenarios.values())
    if not _has_one_level(factor, scenarios):
        return [f"factors.{factor}: it is missing, and the stored results have several levels of it"]
    if any(factor in older_formats.factors_of(component) for component in record.components.values()):
        return [f"factors.{factor}: it is missing, and an older release filed the stored results under it"]
    reasons = []
    for stored, _ in _unchanged_components(record, study):
        if factor in stored.inputs(scenarios[0]):
            reasons.append(f"factors.{factor}: it is missing, and {stored.id.name!r} took it, {_effect_on(stored)}")
    return reasons


def _unchanged_components(record: Record, study: Declaration) -> list[tuple[Component, Component]]:
    """Return the stored and the declared version of each component whose code is unchanged.

    The results of an edited component are outdated in any case, so a factor makes no difference to them.
    """
    pairs = []
    for declared in study.components:
        stored = record.components.get(declared.component.id)
        if stored is not None and _recognise(stored, declared):
            pairs.append((stored, declared.component))
    return pairs


def _effect_on(component: Component) -> str:
    return "which changes its random numbers" if component.id.role == "generate" else "which changes its input"


def _has_one_level(factor: str, scenarios: list[Scenario]) -> bool:
    return len({scenario_key({factor: scenario[factor]}) for scenario in scenarios}) == 1


def _relabel(record: Record, added: Scenario, removed: list[str]) -> None:
    def changed(levels: Scenario) -> Scenario:
        return {name: level for name, level in levels.items() if name not in removed} | added

    def moved(component: Component) -> Component:
        if component.id.role in ("generate", *METHOD_ROLES):
            return component
        return replace(component, id=component.id._replace(scenario=labels[component.id.scenario]))

    labels = {label: scenario_key(changed(scenario)) for label, scenario in record.scenarios.items()}
    record.scenarios = {labels[label]: changed(scenario) for label, scenario in record.scenarios.items()}
    record.truths = {labels[label]: truth for label, truth in record.truths.items()}
    record.earlier_truths = {labels[label]: kept for label, kept in record.earlier_truths.items() if label in labels}
    record.requests = {ResultKey.of(key.method, changed(key.levels)): each for key, each in record.requests.items()}
    record.components = {each.id: each for each in map(moved, record.components.values())}
    kept = [each for each in record.earlier_components if each.id.scenario in (*labels, NO_FACTORS)]
    record.earlier_components = list(map(moved, kept))


def _as_stored(declared: DeclaredComponent) -> DeclaredComponent:
    component = Component.from_json(_as_json(declared.component.to_json()))
    return DeclaredComponent(component, cache(declared.older_dependencies))


def _as_json(value: dict[str, Json]) -> dict[str, Json]:
    """Return the value as it will be when it is read back from the record, with lists in place of tuples."""
    return dict(json.loads(json.dumps(value)))
