"""The keys `methods` and `shared_steps`. One entry may make several methods, and several methods may share a step."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from simstudy.errors import InputError, choice
from simstudy.study.config.settings import Settings, as_names
from simstudy.study.config.values import Config, errors_under, mapping
from simstudy.study.estimands.design import Entry, SharedStep
from simstudy.study.usercode.functions import FUNCTION_KEYS

_EACH = "each"
_MAX_METHODS = 1000  # from one entry


@dataclass(frozen=True)
class MethodEntries:
    """A study's methods, by the names that they have in the tables."""

    entries: dict[str, Entry]
    made_by: dict[str, list[str]]  # the methods of each name under `methods`; none if its entry is null

    @classmethod
    def from_config(cls, config: Config, settings: Settings) -> "MethodEntries":
        given: dict[str, object] = {}
        made_by: dict[str, list[str]] = {}
        listed = mapping("methods", config["methods"] or {})
        for name, entry in listed.items():
            variants = {} if entry is None else _variants(name, entry)
            for made in variants:
                if made in given or (made != name and made in listed):
                    raise InputError(f"methods.{name}: two methods would be called {made!r}; rename an entry.")
            given |= variants
            made_by[name] = list(variants)
        if not given:
            raise InputError("methods is empty; give each a name and a function of the data, as in {mean: mine.mean}.")

        methods = cls({}, made_by)
        vectorized = methods.expand(as_names("vectorized", config["vectorized"]))
        for name, names in made_by.items():
            with errors_under(f"methods.{name}"):
                for made in names:
                    methods.entries[made] = Entry.of(given[made], settings, made in vectorized)
        for name in vectorized:
            choice("name under vectorized", name, [*given, "generate"])
        for name, entry in mapping("shared_steps", config["shared_steps"] or {}).items():
            if entry is not None:
                with errors_under(f"shared_steps.{name}"):
                    methods._share(name, entry, settings)
        return methods

    def expand(self, names: Iterable[str]) -> list[str]:
        """Replace the name of each entry by those of the methods that it makes."""
        return list(dict.fromkeys(made for name in names for made in self.made_by.get(name, [name])))

    def _share(self, name: str, given: object, settings: Settings) -> None:
        """Give a step to the methods that it lists."""
        if not isinstance(given, Mapping) or not given.get("methods"):
            raise InputError("it needs `function` and `methods`, as in {function: mine.fit, methods: [wald, score]}.")
        if any(map(_lists_values, given.values())):
            raise InputError(f"only a method's parameter can have `{_EACH}`; write a step for each value.")
        entry = Entry.of({key: value for key, value in given.items() if key != "methods"}, settings)
        if entry.function.is_foreign:
            raise InputError("a shared step must be a Python function.")
        for method_name in self.expand(as_names("methods", given["methods"])):
            method = self.entries[choice("method", method_name, self.entries)]
            if method.step:
                raise InputError(f"{method_name!r} already has the step {method.step.name!r}, and can have only one.")
            if method.vectorized or method.function.is_foreign:
                raise InputError(f"{method_name!r} cannot share a step, since it is vectorized or is not in Python.")
            self.entries[method_name] = replace(method, step=SharedStep(name, entry))


def _variants(name: str, entry: object) -> dict[str, object]:
    """Return an entry for each combination of the values that are listed under `each`, by the method's name.

    >>> _variants("trimmed", {"function": "mine.trimmed", "share": {"each": [0.1, 0.2]}})["trimmed_share_0.2"]
    {'function': 'mine.trimmed', 'share': 0.2}
    """
    if not isinstance(entry, Mapping):
        return {name: entry}
    choices = {}
    for parameter, value in entry.items():
        if parameter not in FUNCTION_KEYS and _lists_values(value):
            with errors_under(f"methods.{name}.{parameter}.{_EACH}"):
                choices[parameter] = _labelled(value[_EACH])
    if (count := math.prod(map(len, choices.values()))) > _MAX_METHODS:
        raise InputError(f"methods.{name} makes {count:,} methods, and the limit is {_MAX_METHODS:,}.")
    variants: dict[str, object] = {}
    for labels in product(*choices.values()):
        chosen = dict(zip(choices, labels, strict=True))
        made = name + "".join(f"_{parameter}_{label}" for parameter, label in chosen.items())
        if made in variants:
            raise InputError(f"methods.{name}: two methods would be called {made!r}; label the values differently.")
        variants[made] = {**entry, **{parameter: choices[parameter][label] for parameter, label in chosen.items()}}
    return variants


def _lists_values(value: object) -> bool:
    return isinstance(value, Mapping) and list(value) == [_EACH]


def _labelled(values: object) -> dict[str, object]:
    """Return the values by the labels that stand for them in the methods' names."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, Mapping | list | tuple | range) or not values:
        raise InputError(f"it must list at least one value, as in [0.1, 0.2]; got {values!r}.")
    if isinstance(values, Mapping):
        return mapping(_EACH, values)
    labelled: dict[str, object] = {}
    for given in values:
        value = given.item() if isinstance(given, np.generic) else given
        label = _label(value, labelled)
        labelled[label] = value
    return labelled


def _label(value: object, taken: Collection[str]) -> str:
    if not (value is None or isinstance(value, int | float | str)):
        raise InputError(
            f"{value!r} cannot be part of a method's name. Label each value, as in {{short: [1, 2], long: [1, 2, 3]}}."
        )
    if isinstance(value, float):
        label = f"{value:.12g}"  # so that 3 * 0.1 is 0.3
    else:
        label = str(value).lower() if value is None or isinstance(value, bool) else str(value)
    if label in taken:
        raise InputError(f"it lists {label} twice; give each value once.")
    return label
