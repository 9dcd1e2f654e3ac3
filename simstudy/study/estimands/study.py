"""A study with its own generator and methods, checked once and turned into jobs."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from simstudy.errors import InputError, number
from simstudy.study.config.factors import Scenario, check_levels, label, scenarios
from simstudy.study.config.settings import Settings
from simstudy.study.config.values import Config, mapping, numeric, under
from simstudy.study.engine.backends import Workers
from simstudy.study.engine.plan import Job
from simstudy.study.engine.study import announce, announce_retries, check_disk
from simstudy.study.estimands import design, precision, trial
from simstudy.study.estimands.outputs import BOOKKEEPING, OUTPUTS
from simstudy.study.estimands.parts import Parts, key
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.estimands.tables import COLUMNS, Tables
from simstudy.study.estimands.task import EstimandTask, Estimates
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, Update, joined

log = logging.getLogger("simstudy")
_TAKEN = {*OUTPUTS, *BOOKKEEPING, *(name for names in COLUMNS.values() for name in names), "cell", "job", "rng"} - {"p"}
_BYTES_PER_ROW = 70  # once in `replicates/`, and once in estimates.parquet
_MOST_CELLS_TRIED = 200


@dataclass(frozen=True)
class EstimandStudy:
    settings: Settings
    scenarios: dict[str, Scenario]  # by label
    generate: design.Entry
    truth: design.Truth
    methods: dict[str, design.Entry]
    tasks: dict[str, EstimandTask]  # each with all the methods
    scoring: Scoring
    precision: dict[str, float]
    is_self_contained = False

    @classmethod
    def of(cls, config: Config) -> "EstimandStudy":
        settings = Settings.of(config)
        cells = {label(scenario): scenario for scenario in scenarios(config["factors"], _TAKEN)}
        first = next(iter(cells.values()))
        methods = _methods(config["methods"], settings)
        with under("truth"):
            truth = design.Truth.of(config["truth"])
            truth.in_data(first)
        with under("generate"):
            if config["generate"] is None:
                raise InputError("it is missing; give the function that draws one replicate's data.")
            generate = design.Entry.of(config["generate"], settings)
            design.check_generator(generate, first, methods)
        tasks = {}
        for cell, scenario in cells.items():
            called = []
            for name, entry in methods.items():
                with under(f"methods.{name}"):
                    called.append(design.method(name, entry, scenario))
            generator = design.generator(generate, truth, scenario, settings.seed)
            tasks[cell] = EstimandTask(generator, tuple(called), tuple(scenario))
        scoring = Scoring.from_config(config, methods)
        settings.check_rerun([*methods, "generate"])
        targets = _targets(config["precision"], scoring.measure_names)
        return cls(settings, cells, generate, truth, methods, tasks, scoring, targets)

    def join(self, folder: Folder) -> Update:
        parts = [design.generator_part(self.generate, self.truth, self.settings)]
        parts += [entry.part("methods", name) for name, entry in self.methods.items()]
        factors = list(next(iter(self.scenarios.values())))
        fixed = {"seed": self.settings.seed, "factors": sorted(factors)}
        update = joined(folder.record, "estimands", self.settings, fixed, parts)
        record, meaning = update.record, update.record["meaning"]
        for cell, scenario in self.scenarios.items():
            meaning.setdefault("cells", {}).setdefault(cell, scenario)
        check_levels(meaning["cells"].values())
        meaning["truths"] = {}
        for cell, scenario in meaning["cells"].items():
            with under(f"truth{design.where(scenario)}"):
                if (truth := self.truth.in_cell(scenario)) is not None:
                    meaning["truths"][cell] = truth
        meaning["measures"] = self.scoring.to_record()["measures"]
        meaning["scoring"] = self.scoring.to_record()
        record["baselines"] = dict.fromkeys(meaning["methods"], self.scoring.baseline)
        return update

    def check(self, folder: Folder, update: Update, workers: Workers) -> list[Job]:
        parts = Parts(folder.path)
        jobs = self._jobs(update.record, parts, dict.fromkeys(self.scenarios, self.settings.replicates))
        jobs += self._retries(update.record, parts)
        if not self.precision:
            check_disk(jobs, self.settings)
        if jobs:
            self._try(update.record, workers)
        return jobs

    def stages(self, folder: Folder) -> Iterator[list[Job]]:
        parts = Parts(folder.path)
        if retries := self._retries(folder.record, parts):
            announce_retries(job.task.methods[0].name for job in retries if isinstance(job.task, EstimandTask))
            yield retries
        wanted, met = self._wanted(folder.record, parts)
        jobs = self._jobs(folder.record, parts, wanted)
        stored = {(cell, name): parts.done(key(folder.record, cell, name)) for cell in wanted for name in self.methods}
        left = [(cell, name) for (cell, name), done in stored.items() if done < wanted[cell]]
        announce("method", left, stored.values(), self.settings, most=bool(self.precision))
        while jobs:
            yield jobs
            wanted, met = self._wanted(folder.record, parts)
            jobs = self._jobs(folder.record, parts, wanted)
        if missed := sum(not enough for enough in met):
            log.warning(
                "In %s of %s cells, %s replicates do not reach the precision asked for; raise `replicates`.",
                missed,
                len(met),
                self.settings.replicates,
            )

    def tabulate(self, folder: Folder) -> dict[str, pd.DataFrame]:
        parts = Parts(folder.path)
        tables = Tables(folder.record, parts, self.scoring)
        parts.drop_all_but(tables.keys)
        tables.write_estimates(folder)
        return tables.tabulate()

    def _try(self, record: Record, workers: Workers) -> None:
        cells = list(self.scenarios)
        for cell in cells[:: len(cells) // _MOST_CELLS_TRIED + 1]:
            trial.try_generator(self.tasks[cell], design.where(self.scenarios[cell]), workers)
        task = self.tasks[cells[0]]
        truth = record["meaning"]["truths"].get(cells[0])
        tried = {method.name: trial.try_method(task, method, truth, workers) for method in task.methods}
        self.scoring.check(tried, self.scenarios[cells[0]], self.precision)

    def _wanted(self, record: Record, parts: Parts) -> tuple[dict[str, int], list[bool]]:
        """The replicates that each cell should have next, and whether each has met its precision."""
        most = self.settings.replicates
        if not self.precision:
            return dict.fromkeys(self.scenarios, most), []
        tables = Tables(record, parts, self.scoring.only(self.precision))

        def performance(cell: str, count: int) -> precision.Rows:
            frames = {name: rows for name, rows in tables.frames(cell, count).items() if name in self.methods}
            return tables.score(cell, frames)["performance"]

        wanted, met = {}, []
        for cell in self.scenarios:
            stored = min(parts.done(key(record, cell, name)) for name in self.methods)
            wanted[cell], enough = precision.needed(self.precision, stored, most, partial(performance, cell))
            met.append(enough)
        return wanted, met

    def _jobs(self, record: Record, parts: Parts, wanted: dict[str, int]) -> list[Job]:
        """In each cell, the methods that have come equally far go on together."""
        jobs = []
        for cell, task in self.tasks.items():
            by_progress = defaultdict(list)
            for method in task.methods:
                by_progress[parts.done(key(record, cell, method.name))].append(method)
            for done, methods in by_progress.items():
                if replicates := range(done, wanted[cell]):
                    keep = partial(_keep, record, parts, cell)
                    size = _BYTES_PER_ROW * len(methods) * len(replicates)
                    jobs.append(Job(replace(task, methods=tuple(methods)), replicates, keep, bytes=size))
        return jobs

    def _retries(self, record: Record, parts: Parts) -> list[Job]:
        jobs = []
        for cell, task in self.tasks.items():
            for method in task.methods:
                if replicates := parts.to_retry(key(record, cell, method.name), self.settings.timeout):
                    keep = partial(_keep_instead, record, parts, cell)
                    jobs.append(Job(replace(task, methods=(method,)), replicates, keep))
        return jobs


def _keep_instead(record: Record, parts: Parts, cell: str, replicates: Sequence[int], estimates: Estimates) -> None:
    for method, blocks in estimates.blocks.items():
        parts.replace(key(record, cell, method), blocks)


def _keep(record: Record, parts: Parts, cell: str, replicates: Sequence[int], estimates: Estimates) -> None:
    for method, blocks in estimates.blocks.items():
        parts.add(key(record, cell, method), replicates, blocks)


def _methods(given: object, settings: Settings) -> dict[str, design.Entry]:
    methods = {}
    for name, entry in mapping("methods", given or {}).items():
        if entry is not None:
            with under(f"methods.{name}"):
                methods[name] = design.Entry.of(entry, settings)
    if not methods:
        raise InputError("methods is empty; give each a name and a function of the data, as in {mean: mine.mean}.")
    return methods


def _targets(given: object, measures: list[str]) -> dict[str, float]:
    targets = mapping("precision", given or {}, measures)
    return {
        name: number(f"precision.{name}", numeric(se), 0, strict=True) for name, se in targets.items() if se is not None
    }
