"""The keys `generate`, `truth` and `methods`, checked and turned into what each cell's task needs."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from simstudy.compat.fingerprints import released_identity, released_reach
from simstudy.errors import InputError
from simstudy.study.config.factors import Scenario, describe_scenario, scenario_key
from simstudy.study.config.formulas import Formula
from simstudy.study.config.settings import Settings, as_names
from simstudy.study.config.values import errors_under, mapping, parse_number, to_plain_data
from simstudy.study.engine.environment import describe_draws, random_stream
from simstudy.study.estimands.generator import CellSampler
from simstudy.study.estimands.task import Method
from simstudy.study.estimands.truths import as_truth, own_truth, spare_truth
from simstudy.study.store.changes import DeclaredComponent
from simstudy.study.store.record import GENERATOR, Component, ComponentId
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.functions import FUNCTION_KEYS, Function
from simstudy.study.usercode.isolation import KeptGenerators

log = logging.getLogger("simstudy")

RANDOM_NUMBERS = "random numbers"  # among the generator's libraries, this stands for numpy's random stream


@dataclass(frozen=True)
class Entry:
    """A function with the parameters that the study gives it."""

    function: Function
    parameters: dict[str, Any]
    given: object  # as it is recorded
    files: str | None
    vectorized: bool = False
    step: "SharedStep | None" = None  # a method that has one gets its result in place of the data

    @classmethod
    def of(cls, given: object, settings: Settings, vectorized: bool = False) -> "Entry":
        entry = mapping("", given) if isinstance(given, Mapping) else {"function": given}
        parameters = {name: value for name, value in entry.items() if name not in FUNCTION_KEYS}
        files = settings.checksum(as_names("depends_on", entry.get("depends_on")))
        function = Function.of(entry, settings)
        if vectorized and function.is_foreign:
            raise InputError("only a Python function can be vectorized; take this one out of `vectorized`.")
        return cls(function, parameters, to_plain_data(given), files, vectorized)

    @cached_property
    def kept(self) -> KeptGenerators:
        return KeptGenerators.of([self.function.call, self.parameters])

    def component(self, id: ComponentId, factors: list[str]) -> Component:
        """Return the entry as a folder records it. `factors` are those that the function is given."""
        code, values = self.function.fingerprint, fingerprint(self.parameters)
        dependencies = {"code": code.code, "values": values.code, "files": self.files}
        if self.vectorized:
            dependencies["vectorized"] = "in blocks"
        return Component(
            id,
            definition={"parameters": to_plain_data(self.parameters)},
            dependencies=dependencies,
            libraries=code.libraries | values.libraries,
            factors=factors,
            notes={"given": self.given, "about": self.function.about},
        )

    def released_hashes(self, factors: Collection[str]) -> list[str]:
        """Return the hashes of the function and its parameters, as format 2 recorded them."""
        # That format had no vectorized function and no shared step, and it let a factor replace a bound argument.
        if self.vectorized or self.step or set(self.function.bound) & set(factors):
            return ["not called in this way"]
        return [released_identity(self.function), released_reach(self.parameters)]


class SharedStep(NamedTuple):
    """A function of the data that runs once in each replicate, for all the methods that share it."""

    name: str
    entry: Entry


@dataclass(frozen=True)
class Truth:
    """A fixed truth for each cell, or a function that finds it in each replicate's data."""

    given: object
    function: Function | None
    seed: int = 0
    parts: dict[str, "Truth"] = field(default_factory=dict)  # by estimand, if the truth is a mapping
    _computed: dict[str, Any] = field(default_factory=dict)  # by the function's arguments

    @classmethod
    def of(cls, given: object, seed: int = 0) -> "Truth":
        given = parse_number(given)
        if isinstance(given, Mapping):
            return cls(given, None, seed, {name: cls.of(value, seed) for name, value in given.items()})
        is_dotted = isinstance(given, str) and "." in given and all(map(str.isidentifier, given.split(".")))
        return cls(given, Function.in_python(given) if callable(given) or is_dotted else None, seed)

    @property
    def needs_data(self) -> bool:
        return self.function is not None and "data" in self.function.arguments

    @cached_property
    def kept(self) -> KeptGenerators:
        return KeptGenerators.of(self.function.call) if self.function and self.needs_data else KeptGenerators()

    def in_cell(self, scenario: Scenario) -> float | dict[str, float] | None:
        if self.given is None or self.needs_data:
            return None
        if self.function:
            return self._of_function(self._levels(scenario))
        if isinstance(self.given, Mapping):
            return as_truth({name: part.in_cell(scenario) for name, part in self.parts.items()})
        if isinstance(self.given, str):
            levels = {name: level for name, level in scenario.items() if not isinstance(level, str)}
            return as_truth(Formula(self.given, "truth", tuple(levels))(*levels.values())[()])
        return as_truth(self.given)

    def in_data(self, scenario: Scenario) -> Callable[[Any], Any] | None:
        if self.function and self.needs_data:
            return partial(_truth_of_data, self.function.call, self._levels(scenario))
        return own_truth if self.given is None else spare_truth

    @property
    def _takes_rng(self) -> bool:
        return self.function is not None and "rng" in self.function.arguments and not self.needs_data

    def _of_function(self, levels: Scenario) -> Any:
        """Call the function once for each set of its arguments. The first call is made twice, to see if it repeats."""
        label = scenario_key(levels)
        if label not in self._computed:
            self._computed[label] = self._call(levels)
            if len(self._computed) == 1 and self._call(levels) != self._computed[label]:
                log.warning(
                    "The truth differs each time that its function is called, so every run would have another one. "
                    "Give the function an argument `rng`, and take its random numbers from that."
                )
        return self._computed[label]

    def _call(self, levels: Scenario) -> Any:
        assert self.function
        random = {"rng": np.random.default_rng(_entropy(f"truth {self.seed}", levels))} if self._takes_rng else {}
        return as_truth(self.function.call(**levels, **random))

    def _levels(self, scenario: Scenario) -> Scenario:
        assert self.function
        names = self.function.offered(scenario, after=0)
        self.function.check_call([], [*names, *["data"] * self.needs_data, *["rng"] * self._takes_rng], "")
        return {name: scenario[name] for name in names}


def _truth_of_data(function: Callable[..., Any], levels: Scenario, data: Any) -> Any:
    return as_truth(function(data=data, **levels))


def check_generator(entry: Entry, scenario: Scenario, methods: Mapping[str, Entry]) -> None:
    """A factor must go somewhere: to the generator, or to a method that names it."""
    function = entry.function
    takers = [*methods.values(), *(method.step.entry for method in methods.values() if method.step)]
    of_methods = {name for taker in takers for name in taker.function.named(scenario, after=1)}
    for name in scenario:
        if name in entry.parameters:
            raise InputError(f"{name!r} is both a parameter and a factor; drop one.")
        if name not in _generator_factors(entry, scenario) and name not in of_methods:
            arguments = ", ".join(filter(None, function.arguments))
            fix = "Add that argument" if function.is_foreign else "Add that argument after rng, which comes first"
            if name in function.bound:
                fix = "functools.partial has bound that argument. Unbind it"
            raise InputError(f"it takes ({arguments}), so not the factor {name!r}. {fix}, or drop the factor.")
    named = [*_generator_factors(entry, scenario), *entry.parameters]
    if entry.vectorized:
        if "replicates" in named or not function.offered(["replicates"], after=1):
            raise InputError(
                "it is listed under `vectorized`, so it needs an argument `replicates`, which is not a factor or a "
                "parameter. That is the number of replicates to draw, as in sample(rng, replicates, n)."
            )
        named.append("replicates")
    function.check_call([] if function.is_foreign else ["rng"], named, "generate.")


def _generator_factors(entry: Entry, factors: Collection[str]) -> list[str]:
    """The factors that the generator takes. In another language, it has no `rng` before them."""
    return entry.function.offered(factors, after=0 if entry.function.is_foreign else 1)


def generator(entry: Entry, truth: Truth, scenario: Scenario, seed: int) -> CellSampler:
    """Cells that differ only in factors that the generator does not take have the same data."""
    levels = {name: scenario[name] for name in _generator_factors(entry, scenario)}
    arguments = entry.parameters | levels
    entropy = _entropy(seed, levels)
    return CellSampler(
        entry.function.call, arguments, entropy, truth.in_data(scenario), entry.kept, truth.kept, entry.vectorized
    )


def _entropy(seed: object, levels: Scenario) -> tuple[int, ...]:
    words = np.frombuffer(hashlib.sha256(f"{seed} {scenario_key(levels)}".encode()).digest()[:16], "<u4")
    return tuple(words.tolist())


def generator_component(entry: Entry, truth: Truth, factors: list[str], settings: Settings) -> DeclaredComponent:
    """A function that finds the truth in the data counts as part of the generator, since its results are stored."""
    truth_function = truth.function if truth.needs_data else None
    taken = _generator_factors(entry, factors)
    if truth_function:
        taken += [name for name in truth_function.offered(factors, after=0) if name not in taken]
    component = entry.component(GENERATOR, taken)
    files = [entry.files, settings.checksum(settings.depends_on)]
    component.dependencies.update(files=files, truth=truth_function.fingerprint.code if truth_function else None)
    component.libraries.update(truth_function.fingerprint.libraries if truth_function else {})
    component.libraries[RANDOM_NUMBERS] = describe_draws(random_stream())

    def older_dependencies() -> dict[str, Any]:
        of_truth = released_identity(truth_function) if truth_function else ""
        return {"reach": [*entry.released_hashes(factors), of_truth], "files": files, "sampler": random_stream()}

    return DeclaredComponent(component, older_dependencies)


def method_component(called: Method, entry: Entry, factors: list[str]) -> DeclaredComponent:
    """`called` is the method as any one cell calls it."""
    taken = [name for name in factors if name in called.arguments and name not in entry.parameters]
    component = entry.component(ComponentId("methods", called.name), taken)
    component.arguments.extend(name for name in entry.function.arguments[1:] if name not in entry.parameters)
    for name in component.arguments:
        if isinstance(default := entry.function.default(name), bool | int | float | str):
            component.defaults[name] = default
    if called.shared_step and entry.step:
        _add_step(component, method_component(called.shared_step, entry.step.entry, factors).component)
    return DeclaredComponent(component, lambda: {"reach": entry.released_hashes(factors), "files": entry.files})


def _add_step(method: Component, step: Component) -> None:
    """Make a method's results depend on all that its shared step depends on. The step's name plays no part."""
    method.dependencies["shared step"] = step.dependencies
    method.libraries.update(step.libraries)
    method.notes["shared_step"] = step.notes["given"]
    method.arguments.extend(step.arguments)
    method.factors.extend(name for name in step.factors if name not in method.factors)
    for name in step.arguments:
        method.defaults.pop(name, None)


def method(name: str, entry: Entry, scenario: Scenario) -> Method:
    """Return the method as it is called in one cell, with its shared step if it has one."""
    called = _with_arguments("methods", name, entry, scenario)
    if entry.step is None:
        return called
    with errors_under(f"shared_steps.{entry.step.name}"):
        return replace(called, shared_step=_with_arguments("shared_steps", *entry.step, scenario))


def _with_arguments(key: str, name: str, entry: Entry, scenario: Scenario) -> Method:
    """It is given its parameters, and by name the factors and the `rng` that it has arguments for."""
    function = entry.function
    arguments = {name: scenario[name] for name in function.named(scenario, after=1)} | entry.parameters
    takes_rng = bool(function.signature and function.named(["rng"], after=1)) and "rng" not in arguments
    function.check_call(["data"], [*arguments, *["rng"] * takes_rng], f"{key}.{name}.")
    factors = arguments.keys() - entry.parameters.keys()
    replaced = tuple(sorted(factor for factor in factors if function.default(factor) is not inspect.Parameter.empty))
    return Method(name, function.call, arguments, takes_rng, entry.kept, entry.vectorized, replaced)


def where(scenario: Scenario) -> str:
    return f" at {describe_scenario(scenario)}" if scenario else ""
