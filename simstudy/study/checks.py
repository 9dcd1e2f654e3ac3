"""Checking stored results by computing a few of their replicates again.

A fingerprint says what has probably changed, and these checks say what really did. They are made when other versions of
the libraries made the results, before a run reuses results of the user's code, and by `simstudy verify`.
"""

import logging
import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from random import Random
from typing import NamedTuple

from simstudy.compat import folders as older_formats
from simstudy.errors import Stopped
from simstudy.study.base import Recomputed, StoredSample, Study
from simstudy.study.config.factors import retyped_factors
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import PlannedTask
from simstudy.study.engine.runner import simulate
from simstudy.study.engine.task import Status
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Check, Record, ResultKey

log = logging.getLogger("simstudy")

TOLERANCE = 1e-6  # relative; an iterative fit may differ by nearly this much between two processors
_LIBRARY_TOLERANCE = 1e-9
_LIBRARY_SAMPLE = 5  # replicates of each method in each cell
# A spot check may take this many seconds, or this share of what the stored results cost if that is more.
_SECONDS, _SHARE = 1.0, 0.01
# A method's smallest sample may take more than its part of that time, up to these limits.
_MAX_SECONDS, _MAX_SHARE = 5.0, 0.03
_SECONDS_PER_SAMPLE = 0.02  # to send a task to a worker, and to read a file
_FIRST_LOOK, _SECOND_LOOK = 10, 200  # at most so many replicates in a cell

Samples = dict[tuple[Study, StoredSample], Recomputed]


class Findings(NamedTuple):
    """What came of computing some samples again. Each field but the first holds the names of methods."""

    samples: list[tuple[Study, StoredSample]]
    differing: dict[str, list[str]]  # with the components that must be distrusted
    unrepeatable: set[str]
    interrupted: set[str]  # by a missing file, the `timeout` or the like


def spot_check(studies: Sequence[tuple[Study, Record]], workers: Workers) -> dict[str, str]:
    """Return the components whose stored results the user's code no longer gives, each with the cause.

    Each study comes with its folder's record. The jobs of a sweep are checked together, and share the time.
    """
    random = Random(secrets.randbits(64))
    stored: dict[str, list[tuple[Study, ResultKey]]] = defaultdict(list)
    for study, _ in studies:
        for key in stored_keys(study, only_user_code=True):
            stored[key.method].append((study, key))
    records = dict(studies)
    for keys in stored.values():
        random.shuffle(keys)
        keys.sort(key=lambda each: not _has_retyped_level(each[0].store.record, records[each[0]], each[1]))

    samples = {method: _affordable_samples(keys, len(stored), _FIRST_LOOK, random) for method, keys in stored.items()}
    if too_slow := [method for method, chosen in samples.items() if chosen is None]:
        log.warning(
            "The stored results of %s were not checked, since even a small sample is slow. "
            "`simstudy verify FOLDER --replicates 1` checks them.",
            _quoted(too_slow),
        )
    first_look = [each for chosen in samples.values() for each in chosen or ()]
    computed = recompute(first_look, workers)
    if any(_differs(*each, computed[each]) for each in computed):
        # The cause may be in the generator, and a method with few possible outputs can agree by luck. So look closer.
        further = [_affordable_samples(keys, len(stored), _SECOND_LOOK, random) for keys in stored.values()]
        computed |= recompute([each for chosen in further for each in chosen or ()], workers)
    findings = judge(computed, workers)

    if findings.unrepeatable:
        log.warning(
            "The stored results of %s cannot be checked, since the same replicate gives another result each time. "
            "Take all random numbers from `rng`, and return no time or date.",
            _quoted(findings.unrepeatable),
        )
    if findings.interrupted:
        log.warning("A timeout, a missing file or the like cut short the check of %s.", _quoted(findings.interrupted))
    causes = {}
    for method, names in findings.differing.items():
        for name in names:
            causes[name] = (
                f"{method!r} no longer gives its stored results, although no edit is visible. The cause is probably "
                f"something that {name!r} or the data's generator reads, such as a file or a function named in text"
            )
    return causes


def stored_keys(study: Study, only_user_code: bool = False) -> Iterator[ResultKey]:
    """Yield the folder's keys that have results which the study can compute again. Shared results count once."""
    store = study.store
    seen = set()
    for key in store.record.requests if study.has_user_code or not only_user_code else ():
        is_wanted = study.can_repeat(key) and (bool(study.user_components(key)) or not only_user_code)
        if is_wanted and store.fingerprint(key) not in seen and store.has_files(key):
            seen.add(store.fingerprint(key))
            yield key


def recompute(samples: Iterable[tuple[Study, StoredSample]], workers: Workers) -> Samples:
    """Compute the samples again. Nothing is stored."""
    computed: Samples = {}
    simulate(_plan(samples, computed), workers)
    return computed


def judge(computed: Samples, workers: Workers) -> Findings:
    """Compare samples with what is stored. A method that differs is computed once more, to see if it repeats itself."""
    suspects = {sample.key.method for (study, sample), again in computed.items() if _differs(study, sample, again)}
    findings = Findings(list(computed), {}, set(), set())
    repeated = recompute([each for each in computed if each[1].key.method in suspects], workers)
    for (study, sample), again in repeated.items():
        if _is_conclusive(again) and not study.agree(computed[study, sample].outputs, again.outputs, TOLERANCE):
            findings.unrepeatable.add(sample.key.method)
    for (study, sample), again in computed.items():
        method = sample.key.method
        if not _is_conclusive(again):
            findings.interrupted.add(method)
        elif method in suspects - findings.unrepeatable and _differs(study, sample, again):
            findings.differing.setdefault(method, []).extend(study.user_components(sample.key))
    return findings


def library_checks(study: Study, folder: Folder) -> Iterator[list[PlannedTask]]:
    """Yield the tasks that check the results which other software made. Those results are kept only if they agree."""
    waiting = study.unchecked()
    if not waiting:
        return
    methods = sorted({key.method for files in waiting.values() for key, _ in files})
    log.info("Other software made the stored results of %s, so a sample is checked.", _quoted(methods))
    samples = {}
    for name, files in waiting.items():
        key, largest = max(files, key=lambda pair: len(pair[1].replicates - pair[1].unsettled))
        if sample := study.choose_sample(key, largest, _LIBRARY_SAMPLE, seed=0, whole=True):
            samples[name] = study, sample
    computed: Samples = {}
    yield _plan(samples.values(), computed)

    agrees = {}
    for name, (_, sample) in samples.items():
        again = computed[study, sample]
        if Status.ENVIRONMENT in again.statuses:
            raise Stopped(
                f"The stored results of {sample.key.method!r} could not be checked, since it met a missing file, "
                "too little memory or a similar fault. Mend that first."
            )
        if _is_conclusive(again):
            agrees[name] = study.agree(study.stored_outputs(sample), again.outputs, _LIBRARY_TOLERANCE)
    # A few replicates can agree by luck, so a method is trusted only if it agrees in every cell.
    differing = {key.method for name, files in waiting.items() for key, _ in files if not agrees.get(name, True)}
    record = folder.record.copy()
    for name, [(key, _), *_] in waiting.items():
        is_trusted = name in agrees and key.method not in differing
        record.checks[name] = Check.AGREES if is_trusted else Check.DIFFERS
        for component in study.store.components(key) if is_trusted else ():
            older_formats.forget_if_confirmed(record, component, is_checked=True)
    for method in sorted(differing):
        log.warning(
            "The sample of %r differs from what is stored, so its results are computed again. "
            "The earlier ones stay in the folder, as outdated.",
            method,
        )
    # If the generator is what differs, other methods' results would no longer be on the same data.
    for key in record.requests if differing else ():
        for file in study.store.unchecked_files(key):
            record.checks.setdefault(str(study.store.check_name(key, file)), Check.PENDING)
    folder.save(record)
    study.store.use(record)


def _affordable_samples(
    keys: list[tuple[Study, ResultKey]], methods: int, largest: int, random: Random
) -> list[tuple[Study, StoredSample]] | None:
    """Return samples of one method that fit its share of the time, or None if even the smallest is too slow.

    The sample has a few replicates in as many cells as possible.
    """
    smallest: list[tuple[Study, StoredSample]] = []
    spent = 0.0
    limit = _SECONDS / methods
    for study, key in keys:
        unchecked = study.store.unchecked_files(key)  # these get the check of libraries
        files = [used.file for used in study.store.used_files(key) if used.file not in unchecked]
        sample = files and study.choose_sample(key, random.choice(files), 1, random.getrandbits(32), whole=False)
        if not sample:
            continue
        seconds = sample.file.seconds_for(sample.cost)
        total = len(keys) * sum(file.seconds or 0 for file in files)  # as if every cell cost what this one does
        if seconds > max(_MAX_SECONDS, _MAX_SHARE * total):
            continue
        if not smallest:
            limit = max(limit, _SHARE * total)
        elif spent + seconds + _SECONDS_PER_SAMPLE > limit or sample.file.seconds is None:
            break
        smallest.append((study, sample))
        spent += seconds + _SECONDS_PER_SAMPLE
    if not smallest:
        return None if any(_is_slow(study, key) for study, key in keys) else []

    computing = spent - _SECONDS_PER_SAMPLE * len(smallest)
    size = int(min(1 + max(limit - spent, 0) / computing, largest)) if computing > 1e-9 else 1
    larger = [
        (study, study.choose_sample(sample.key, sample.file, size, random.getrandbits(32), whole=False))
        for study, sample in smallest
    ]
    return [(study, sample) for study, sample in larger if sample]


def _is_slow(study: Study, key: ResultKey) -> bool:
    return any((file.seconds or 0) > _MAX_SECONDS for file in study.store.files(key))


def _has_retyped_level(now: Record, before: Record, key: ResultKey) -> bool:
    """Return whether the key's cell has a level such as 1 that is now written as 1.0. Such a cell is checked first."""
    return key.cell in before.scenarios and bool(retyped_factors(now.scenarios[key.cell], before.scenarios[key.cell]))


def _plan(samples: Iterable[tuple[Study, StoredSample]], computed: Samples) -> list[PlannedTask]:
    """Return the tasks that fill `computed`. A study is given each key only once at a time."""

    def keep(study: Study, sample: StoredSample, again: Recomputed) -> None:
        computed[study, sample] = again

    lists: dict[tuple[Study, int], list[StoredSample]] = defaultdict(list)
    counts: dict[tuple[Study, ResultKey], int] = defaultdict(int)
    for study, sample in samples:
        counts[study, sample.key] += 1
        lists[study, counts[study, sample.key]].append(sample)
    return [task for (study, _), each in lists.items() for task in study.plan_samples(each, partial(keep, study))]


def _differs(study: Study, sample: StoredSample, again: Recomputed) -> bool:
    with suppress(FileNotFoundError):  # another shard has put the file into a larger one
        return _is_conclusive(again) and not study.agree(study.stored_outputs(sample), again.outputs, TOLERANCE)
    return False


def _is_conclusive(again: Recomputed) -> bool:
    return not {Status.ENVIRONMENT, Status.TIMEOUT} & set(again.statuses)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, sorted(names)))
