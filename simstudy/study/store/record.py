"""The record of a folder, kept in study.json: which study the folder holds, and which results are current.

A study is made of components, such as its generator and each of its methods. Each component has a fingerprint, which
is a hash of its definition and its code. The fingerprints of the components, with the levels of the factors that they
are given, make the fingerprint under which a method's results in a cell are filed.
"""

import hashlib
import json
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import NamedTuple

from simstudy.study.config.factors import Level, Scenario, level_from_json, scenario_key
from simstudy.study.config.values import Json

FORMAT = 3
NO_FACTORS = "{}"  # the label of the only scenario of a study that has no factors of its own


class ResultKey(NamedTuple):
    """One method in one cell. Whatever tells two rows of a method apart is an ordinary factor of the cell."""

    method: str
    cell: str  # the label of the levels

    @classmethod
    def of(cls, method: str, levels: Scenario) -> "ResultKey":
        return cls(method, scenario_key(levels))

    @property
    def levels(self) -> Scenario:
        return scenario_from_json(json.loads(self.cell))


class ComponentId(NamedTuple):
    role: str  # the config key that defines it: "generate", "methods", "designs", "regressions" or "estimators"
    name: str
    scenario: str = NO_FACTORS  # a design or a regression is a separate component in each scenario


GENERATOR = ComponentId("generate", "generate")


@dataclass(frozen=True)
class Component:
    """A named part of a study, such as its generator, a method or a design."""

    id: ComponentId
    definition: dict[str, Json]  # its settings; if these change, the study is another one, and the run is refused
    dependencies: dict[str, Json]  # hashes of its code and files; if these change, its results are outdated
    libraries: dict[str, str] = field(default_factory=dict)  # if these change, a sample of its results is checked
    factors: list[str] = field(default_factory=list)  # the factors that its function is given
    arguments: list[str] = field(default_factory=list)  # the names of all the factors that it would take
    defaults: Scenario = field(default_factory=dict)  # the function's default values, where a level could equal them
    notes: dict[str, Json] = field(default_factory=dict)  # for people who read the record or the report
    weights: dict[str, Json] = field(default_factory=dict)  # of a design: the weights that integrate an error over x
    fingerprint: str = ""  # set when the component joins a record
    older_format: dict[str, Json] | None = None  # how format 1 or 2 filed its results; see compat/folders.py

    def inputs(self, levels: Scenario) -> Scenario:
        """Return those of a cell's levels that make a difference to the component's function."""
        given = {name: levels[name] for name in self.factors if name in levels}
        return {name: level for name, level in given.items() if not self.is_default(name, level)}

    def is_default(self, name: str, level: Level) -> bool:
        return name in self.defaults and scenario_key({name: self.defaults[name]}) == scenario_key({name: level})

    def description(self) -> dict[str, Json]:
        """Return what `Results.definitions` says of the component."""
        return self.definition | self.notes | {"fingerprint": self.fingerprint}

    def to_json(self) -> dict[str, Json]:
        others = {name: value for name, value in vars(self).items() if name != "id"}
        return self.id._asdict() | others

    @classmethod
    def from_json(cls, stored: dict[str, Json]) -> "Component":
        others = {name: value for name, value in stored.items() if name not in ComponentId._fields}
        return cls(ComponentId(stored["role"], stored["name"], stored["scenario"]), **others)


class Request(NamedTuple):
    """What was asked of one method in one cell."""

    replicates: int
    run: str  # the run that asked, as a key of `Record.runs`
    shard: int | None = None  # the shard that does all of these replicates, if they are not shared out


class Check(StrEnum):
    """The state of a comparison of stored results with the same replicates under other versions of the libraries."""

    PENDING = "pending"
    AGREES = "agrees"
    DIFFERS = "differs"


@dataclass
class Record:
    """All that is needed to turn a folder's data files into its tables, without running any of the user's code."""

    kind: str
    config: dict[str, Json] = field(default_factory=dict)  # of the latest run
    swept: dict[str, Json] = field(default_factory=dict)  # in a job of a sweep, the value of each swept key
    shards: int | None = None  # the number of shards, if the latest run was one
    versions: dict[str, str] = field(default_factory=dict)  # the software of the latest run
    contributors: list[dict[str, str]] = field(default_factory=list)  # each set of software that has stored results
    shared: dict[str, Json] = field(default_factory=dict)  # what all the runs must have in common, such as the seed
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # the levels of the study's own factors, by label
    truths: dict[str, Json] = field(default_factory=dict)  # the latest for each scenario, by its label
    # By scenario, the truths that some methods were run with before the latest one; see `keep_truths`.
    earlier_truths: dict[str, dict[str, Json]] = field(default_factory=dict)
    scoring: dict[str, Json] = field(default_factory=dict)  # how estimates become performance measures
    baselines: dict[str, str | None] = field(default_factory=dict)
    components: dict[ComponentId, Component] = field(default_factory=dict)
    earlier_components: list[Component] = field(default_factory=list)  # oldest first; an undone edit finds these
    checks: dict[str, Check] = field(default_factory=dict)
    runs: dict[str, dict[str, Json]] = field(default_factory=dict)  # the configs behind `requests`, oldest first
    requests: dict[ResultKey, Request] = field(default_factory=dict)  # the rows of the tables
    # By cell, the labels under which earlier releases filed it; see `round_levels` in compat/folders.py.
    long_labels: dict[str, list[str]] = field(default_factory=dict)

    @property
    def factors(self) -> list[str]:
        """The names of the study's own factors."""
        return list(next(iter(self.scenarios.values()), {}))

    @property
    def text_factors(self) -> list[str]:
        """The factors that must be read as text, although a level such as "007" looks like a number."""
        scenarios = self.scenarios.values()
        return [name for name in self.factors if any(isinstance(each[name], str | tuple) for each in scenarios)]

    def basis(self) -> list[Json]:
        """Return all that the tables depend on, besides the data files."""
        components = [(each.id, each.fingerprint, each.libraries) for each in self.components.values()]
        scoring = [self.truths, self.earlier_truths, self.scoring, self.baselines, self.checks]
        return [components, sorted(self.requests), scoring]

    def with_role(self, role: str) -> dict[str, Component]:
        """Return the components with this role by name, in the order in which they joined the study."""
        return {id.name: component for id, component in self.components.items() if id.role == role}

    def copy(self) -> "Record":
        """Return a record whose dictionaries and lists can be changed without changing this one's."""
        copied = replace(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list):
                setattr(copied, name, value.copy())
        return copied

    def retire(self, component: Component) -> None:
        """Keep a component that is no longer current, so that its results can be found again."""
        if component in self.earlier_components:
            self.earlier_components.remove(component)
        self.earlier_components.append(component)

    def truth_of(self, key: ResultKey) -> Json:
        """Return the truth that the method was last run with in the cell, or None if the data hold their own."""
        return self.earlier_truths.get(key.cell, {}).get(self._code_of(key.method), self.truths.get(key.cell))

    def keep_truths(self, source: "Record", key: ResultKey) -> None:
        """Let the results that `source` has for the key keep their truth, whatever the cell's truth becomes.

        The truth is filed by the fingerprints of the generator and the method, so an undone edit finds it again.
        """
        kept = dict.fromkeys([source._code_of(key.method)], source.truth_of(key))
        if ComponentId("methods", key.method) in self.components:
            kept[self._code_of(key.method)] = source.truth_of(key)
        self.earlier_truths[key.cell] = kept | self.earlier_truths.get(key.cell, {})

    def use_latest_truth(self, key: ResultKey) -> None:
        if key.cell in self.earlier_truths:
            kept = self.earlier_truths[key.cell]
            self.earlier_truths[key.cell] = {code: kept[code] for code in kept if code != self._code_of(key.method)}

    def _code_of(self, method: str) -> str:
        return self.components[GENERATOR].fingerprint + self.components[ComponentId("methods", method)].fingerprint

    def forget_unused_runs(self) -> None:
        used = {request.run for request in self.requests.values()}
        self.runs = {run: config for run, config in self.runs.items() if run in used}

    def to_json(self) -> dict[str, Json]:
        requests: dict[str, dict[str, Request]] = {}
        for key, request in self.requests.items():
            requests.setdefault(key.method, {})[key.cell] = request
        converted = {
            "components": [component.to_json() for component in self.components.values()],
            "earlier_components": [component.to_json() for component in self.earlier_components],
            "requests": requests,
        }
        return {"format": FORMAT} | vars(self) | converted

    @classmethod
    def from_json(cls, stored: dict[str, Json]) -> "Record":
        record = cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})
        components = map(Component.from_json, stored["components"])
        record.components = {component.id: component for component in components}
        record.earlier_components = list(map(Component.from_json, stored["earlier_components"]))
        record.checks = {name: Check(state) for name, state in stored["checks"].items()}
        record.scenarios = {label: scenario_from_json(levels) for label, levels in stored["scenarios"].items()}
        record.requests = {}
        for method, cells in stored["requests"].items():
            for cell, request in cells.items():
                record.requests[ResultKey(method, cell)] = Request(*request)
        return record


def merge_records(earlier: Record, later: Record) -> Record:
    """Join two records of one study that were written independently. Where they differ, the later one counts."""
    merged = later.copy()
    merged.contributors += [each for each in earlier.contributors if each not in later.contributors]
    merged.scenarios = earlier.scenarios | later.scenarios
    merged.baselines = earlier.baselines | later.baselines
    merged.long_labels = earlier.long_labels | later.long_labels
    merged.runs = earlier.runs | later.runs
    merged.requests = earlier.requests | later.requests
    merged.forget_unused_runs()

    for name, check in earlier.checks.items():
        if later.checks.get(name, Check.PENDING) is Check.PENDING:
            merged.checks[name] = check

    merged.components = earlier.components | later.components
    merged.earlier_components = []
    for component in [*earlier.earlier_components, *earlier.components.values(), *later.earlier_components]:
        if merged.components.get(component.id) != component:
            merged.retire(component)

    merged.earlier_truths = earlier.earlier_truths | later.earlier_truths
    for scenario, truth in earlier.truths.items():
        if scenario not in later.scenarios:
            merged.truths[scenario] = truth
    for key in earlier.requests.keys() - later.requests.keys():
        if GENERATOR in earlier.components and earlier.truth_of(key) != merged.truth_of(key):
            merged.keep_truths(earlier, key)
    return merged


def scenario_from_json(stored: dict[str, Json]) -> Scenario:
    return {name: level_from_json(level) for name, level in stored.items()}


def digest(value: Json) -> str:
    """Return a short hash of any value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]
