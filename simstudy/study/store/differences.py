"""How a recorded definition differs from a new one, beyond rounding."""

import json
import math
from collections.abc import Iterator

from simstudy.study.config.values import Json

# A curve or a law is recorded by its `probes`, which are its values at a few points. Quantile functions move by about
# 1e-11 between versions of a library.
_PROBE_TOLERANCE = 1e-9
_HASHED_DIGITS = 6


def differences(path: str, old: Json, new: Json, strict: bool = False) -> Iterator[str]:
    """Yield a line for each difference.

    A class may gain a parameter in another release, so one that only one side has is passed over. With `strict`, that
    is done only for this package's classes.
    """
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if not _is_same(old, new, strict):
            yield f"{path}: stored {_brief(old)}, now {_brief(new)}"
        return
    keys = [key for key in old if key in new]
    if "probes" in keys:
        # A curve or a law is known by its values, not by how it was written.
        if not same_probes(old["probes"], new["probes"]):
            now = "the same name for other values" if old["given"] == new["given"] else _brief(new["given"])
            yield f"{path}: stored {_brief(old['given'])}, now {now}"
            return
        keys = [key for key in keys if key not in ("given", "probes")]
    elif "_target_" not in keys and not path.endswith(".attributes"):
        keys = list(old | new)
    elif strict and not str(new.get("_target_")).startswith("simstudy."):
        keys = [key for key in old | new if key in keys or not key.endswith("_")]  # fitting adds names like coef_
    for key in keys:
        if key != "_target_" or _class_name(old[key]) != _class_name(new[key]):
            yield from differences(f"{path}.{key}", old.get(key), new.get(key), strict)


def same_probes(old: list[float], new: list[float]) -> bool:
    tolerance = _PROBE_TOLERANCE * max(map(abs, old), default=0)
    return len(old) == len(new) and all(abs(a - b) <= tolerance for a, b in zip(old, new, strict=True))


def for_hashing(definition: Json) -> Json:
    """Return the definition without what differs between machines and releases: last digits, and module paths."""
    if isinstance(definition, float):
        return float(f"{definition:.12g}")
    if isinstance(definition, list | tuple):
        return [for_hashing(item) for item in definition]
    if not isinstance(definition, dict):
        return definition
    plain = {key: for_hashing(value) for key, value in definition.items()}
    if isinstance(definition.get("_target_"), str):
        plain["_target_"] = _class_name(definition["_target_"])
    if "probes" in definition and "given" in definition:
        plain["probes"] = rounded_probes(definition["probes"])
    return plain


def rounded_probes(probes: list[float]) -> str:
    """Return the values as text, with so few digits that every machine gives the same text."""
    largest = max(map(abs, probes), default=0) or 1
    relative = [round(probe / largest * 10**_HASHED_DIGITS) for probe in probes]
    return f"{largest:.{_HASHED_DIGITS}g} * {relative}"


def _class_name(target: str) -> str:
    """Leave out the module of one of this package's classes, since they move between releases."""
    return f"simstudy.{target.rpartition('.')[2]}" if target.startswith("simstudy.") else target


def _is_same(old: Json, new: Json, strict: bool) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        pairs = zip(old, new, strict=False)
        return len(old) == len(new) and not any(any(differences("", a, b, strict)) for a, b in pairs)
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-11, abs_tol=1e-300)
    return bool(old == new)


def _brief(value: Json) -> str:
    if isinstance(value, list) and len(value) > 6:
        return f"{len(value)} values from {_brief(value[0])} to {_brief(value[-1])}"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)[:200]
