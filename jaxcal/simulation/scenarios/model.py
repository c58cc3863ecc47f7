"""The built-in model of a trial and its target population, read from a scenario's keys."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxcal import names
from jaxcal.simulation.fields import Fields

COVARIATES = ("normal", "lognormal", "binary")
OUTCOMES = ("linear", "threshold", "binary", "survival")
DESIGNS = ("mean", "unanchored", "anchored", "generalisation")
MOST_PATIENTS = 10_000_000
MOST_COVARIATES = 2000
MOST_CELLS = 100_000_000

_MEASURES = {  # The first is the default for a contrast.
    "linear": ("MD",),
    "threshold": ("OR", "RR", "RD", "MD"),
    "binary": ("OR", "RR", "RD", "MD"),
    "survival": names.SURVIVAL_MEASURES,
}


@dataclass(frozen=True)
class Model:
    """One field for each scenario key, described in docs/studies.md. None means not in use."""

    n: int
    p: int
    matched: int
    covariates: tuple[str, ...]
    shift: tuple[float, ...]
    prevalence: tuple[float, ...]
    correlation: np.ndarray | None
    rows: np.ndarray | None
    row_weights: np.ndarray | None
    outcome: str
    intercept: float
    beta: tuple[float, ...]
    effect: float
    modifiers: tuple[float, ...]
    noise: float
    censoring: float
    follow_up: float
    design: str
    treated: int
    comparator_n: int
    comparator_effect: float
    measure: str
    horizon: float | None
    target_size: int | None
    fresh_target: bool
    count_target_error: bool

    @property
    def has_arms(self) -> bool:
        return self.design in ("anchored", "generalisation")

    @property
    def has_comparator(self) -> bool:
        return self.design in ("anchored", "unanchored")


KEYS = tuple(field.name for field in fields(Model))


def read_model(keys: Fields) -> Model:
    settings = _read_covariates(keys)
    settings |= _read_outcome(keys, settings["p"])
    settings |= _read_design(keys, settings["outcome"])
    model = Model(**settings)
    for key in ("n", "comparator_n", "target_size"):
        if (settings[key] or 0) * model.p > MOST_CELLS:
            keys.refuse(key, f"times 'p' must be at most {MOST_CELLS:,}")
    if not model.has_arms:
        keys.forbid(["treated"], "needs two arms: design = 'anchored' or 'generalisation'")
    if not model.has_comparator:
        needs = "needs a comparator: design = 'unanchored' or 'anchored'"
        keys.forbid(["comparator_n", "comparator_effect"], needs)
    _check_target(keys, model)
    return model


def _read_covariates(keys: Fields) -> dict[str, Any]:
    rows = weights = None
    if "rows" in keys.table:
        others = ["p", "covariates", "shift", "prevalence", "correlation"]
        keys.forbid(others, "cannot go with 'rows', which give the covariates themselves")
        rows = keys.matrix("rows")
        weights = np.array(keys.numbers("row_weights", 1, len(rows)))
        if weights.min() < 0 or weights.sum() == 0:
            keys.refuse("row_weights", "must not be negative, nor all zero")
        weights /= weights.sum()
    else:
        keys.forbid(["row_weights"], "needs 'rows'")
    p = keys.whole("p", 3, 1, MOST_COVARIATES) if rows is None else rows.shape[1]
    covariates = keys.choices("covariates", COVARIATES, p)
    prevalence = keys.numbers("prevalence", 0.5, p)
    if not all(0 < share < 1 for share in prevalence):
        keys.expect("prevalence", "above 0 and below 1")
    return {
        "p": p,
        "matched": keys.whole("matched", p, 1, p),
        "covariates": covariates,
        "shift": keys.numbers("shift", 0.5, p),
        "prevalence": prevalence,
        "correlation": _read_correlation(keys, p),
        "rows": rows,
        "row_weights": weights,
    }


def _read_correlation(keys: Fields, p: int) -> np.ndarray | None:
    if isinstance(keys.table.get("correlation"), list):
        matrix = keys.matrix("correlation")
    elif common := keys.number("correlation", 0.0):
        matrix = np.where(np.eye(p), 1.0, common)
    else:
        return None
    if not (
        matrix.shape == (p, p)
        and np.allclose(matrix, matrix.T)
        and np.allclose(matrix.diagonal(), 1)
        and np.linalg.eigvalsh(matrix)[0] > 1e-10
    ):
        keys.expect(
            "correlation",
            f"a number between {-1 / max(p - 1, 1):.3g} and 1, or a {p} × {p} positive definite "
            "correlation matrix",
        )
    return matrix


def _read_outcome(keys: Fields, p: int) -> dict[str, Any]:
    outcome = keys.choice("outcome", "linear", OUTCOMES)
    if outcome != "linear":
        keys.forbid(["noise"], "needs outcome = 'linear'")
    if outcome != "survival":
        keys.forbid(["censoring", "follow_up"], "needs outcome = 'survival'")
    return {
        "outcome": outcome,
        "intercept": keys.number("intercept", 0.0),
        "beta": keys.numbers("beta", 0.3, p),
        "effect": keys.number("effect", 0.0),
        "modifiers": keys.numbers("modifiers", 0.0, p),
        "noise": keys.number("noise", 0.5, low=0),
        "censoring": keys.number("censoring", 0.0, low=0),
        "follow_up": keys.number("follow_up", 2.0, low=1e-9),
    }


def _read_design(keys: Fields, outcome: str) -> dict[str, Any]:
    design = keys.choice("design", "mean", DESIGNS)
    allowed: tuple[str, ...] = _MEASURES[outcome]
    if design == "mean":
        allowed = tuple(name for name in reversed(allowed) if name not in names.RATIO_MEASURES)
    measure = keys.choice("measure", allowed[0], names.MEASURES)
    if measure not in allowed:
        keys.expect("measure", f"{' or '.join(allowed)} for a {outcome} outcome, {design} design")
    horizon = None
    if measure == "RMST":
        follow_up = keys.number("follow_up", 2.0)
        horizon = keys.number("horizon", follow_up, low=1e-9)
        if horizon > follow_up:
            keys.expect("horizon", f"at most 'follow_up', {follow_up:g}")
    else:
        keys.forbid(["horizon"], "needs measure = 'RMST'")
    n = keys.whole("n", 500, 2, MOST_PATIENTS)
    return {
        "design": design,
        "n": n,
        "treated": keys.whole("treated", n // 2, 1, n - 1),
        "comparator_n": keys.whole("comparator_n", n, 2, MOST_PATIENTS),
        "comparator_effect": keys.number("comparator_effect", 0.0),
        "measure": measure,
        "horizon": horizon,
        "target_size": keys.whole("target_size", None, 2, MOST_PATIENTS),
        "fresh_target": keys.flag("fresh_target"),
        "count_target_error": keys.flag("count_target_error"),
    }


def _check_target(keys: Fields, model: Model) -> None:
    if model.fresh_target and model.has_comparator:
        keys.forbid(
            ["target_size"],
            "cannot go with a fresh target and a comparator: the target is then the comparator's "
            "own patients, so set 'comparator_n'",
        )
    elif model.target_size is None:
        for key in ("fresh_target", "count_target_error"):
            if getattr(model, key):
                keys.refuse(key, "needs a target that is a sample: set 'target_size'")
