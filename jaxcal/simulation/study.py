"""Reading and checking a study, from a TOML file or a dict."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxcal import names
from jaxcal.core.estimators.plan import MOST_RESAMPLES, Plan
from jaxcal.errors import InputError
from jaxcal.files.toml_files import read_toml
from jaxcal.simulation.fields import Fields, plain
from jaxcal.simulation.methods import Method, read_methods
from jaxcal.simulation.records import StudyRecord
from jaxcal.simulation.scenarios.grids import Scenario, read_scenarios

MOST_RUNS = 100_000_000
MOST_BYTES = 10_000_000
_KEYS = (
    "seed",
    "runs",
    "resamples",
    "methods",
    "intervals",
    "level",
    "precision",
    "grid",
    "scenario",
)


@dataclass(frozen=True)
class Study:
    place: str  # how messages name the study
    seed: int
    runs: int
    resamples: int
    level: float
    precision: str
    methods: list[Method]
    intervals: list[str]
    scenarios: list[Scenario]

    def record(self) -> StudyRecord:
        """The study as JSON can hold it. With the per-run results it gives the summary."""
        return {
            "seed": self.seed,
            "runs": self.runs,
            "resamples": self.resamples,
            "level": self.level,
            "precision": self.precision,
            "methods": [method.record() for method in self.methods],
            "intervals": self.intervals,
            "scenarios": [scenario.record for scenario in self.scenarios],
        }


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    if isinstance(source, Mapping):
        keys, folder = Fields(plain(source), "The study", _KEYS), Path()
    elif isinstance(source, str | os.PathLike):
        keys, folder = (
            Fields(load_study_file(Path(source)), str(source), _KEYS),
            Path(source).parent,
        )
    else:
        raise InputError(f"A study is a TOML file's path or a dict, not a {type(source).__name__}.")
    seed = keys.whole("seed", 0, 0, 2**63 - 1)
    level = keys.number("level", Plan.level)
    if not 0 < level < 1:
        keys.expect("level", "between 0 and 1, such as 0.95")
    intervals = [
        keys.spell("intervals", name, names.INTERVALS)
        for name in keys.entries("intervals", list(Plan.intervals))
    ]
    if len(set(intervals)) < len(intervals):
        keys.expect("intervals", "a list with no interval twice")
    methods = read_methods(keys, folder)
    for method in methods:
        for name in set(method.intervals) - set(intervals):
            keys.refuse("intervals", f"lacks {name!r}, which the method {method.label!r} names")
    draws_resamples = any(name in names.RESAMPLING_INTERVALS for name in intervals)
    return Study(
        place=keys.place,
        seed=seed,
        runs=keys.whole("runs", 1000, 1, MOST_RUNS),
        resamples=keys.whole("resamples", Plan.resamples, 2 * draws_resamples, MOST_RESAMPLES),
        level=level,
        precision=keys.choice("precision", "float64", ("float64", "float32")),
        methods=methods,
        intervals=intervals,
        scenarios=read_scenarios(keys, seed, folder),
    )


def load_study_file(path: Path) -> dict[str, Any]:
    return read_toml(str(path), "study file", MOST_BYTES)[1]
