"""The same comparison under other weighting methods."""

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from os import cpu_count
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from jaxcal import names
from jaxcal.analysis.comparing.contrast import Contrast
from jaxcal.analysis.weighting.calibration import Calibration
from jaxcal.analysis.weighting.estimates import Estimate
from jaxcal.core.weights.distances import choose_distance
from jaxcal.errors import CalibrationWarning, InfeasibleError, InputError

_COLUMNS = ["method", "estimate", "se", "lower", "upper", "interval", "ess", "remark"]
_CLOSED_FORM = ("small-sample", "two-step", "survey", "naive", "fixed-weights")


@contextmanager
def quietly() -> Iterator[None]:
    """For a side analysis, whose cautions stay on its result and are not issued."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        yield


def compare_methods(
    contrast: Contrast, fit: Calibration, result: Estimate, methods: Sequence[str] | None
) -> pd.DataFrame:
    """The table that `Comparison.by_method` describes; `fit` and `result` give their own row."""
    if methods is None:
        usual = names.METHODS if contrast.outcome.event is None else names.WEIGHTING_METHODS
        methods = list(dict.fromkeys([*usual, fit.method]))
    else:
        listed = [methods] if isinstance(methods, str) else methods
        methods = [names.canonical("method", name, names.METHODS) for name in listed]

    def run(method: str) -> dict[str, Any]:
        if method == fit.method:
            return _as_row(fit, result)
        try:
            return _as_row(*_run_method(contrast, method, result.interval))
        except (InputError, InfeasibleError) as error:
            return {"method": method, "remark": str(error).partition("\n")[0]}

    # Nearly all the time goes to compiling a program for each method, which threads share well.
    with quietly(), ThreadPoolExecutor(cpu_count()) as pool:
        results = pool.map(run, methods)
        rows = list(tqdm(results, "Methods", len(methods), leave=False, disable=None))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _run_method(contrast: Contrast, method: str, interval: str) -> tuple[Calibration, Estimate]:
    if not choose_distance(method, None).differentiable:
        interval = "fixed-weights"
    elif interval not in _CLOSED_FORM:
        interval = "small-sample"
    total = contrast.interval_options["weight_total"]
    raw = names.canonical("weight total", total, names.WEIGHT_TOTALS) == "raw"
    fit, _ = contrast.weigh(method=method, solver="newton", bounds=None)
    return fit, contrast.estimate(fit, interval=interval, weight_total="n" if raw else total)


def _as_row(fit: Calibration, result: Estimate) -> dict[str, Any]:
    figures = {name: getattr(result, name) for name in _COLUMNS[1:6]}
    remark = " ".join(dict.fromkeys([*fit.warnings, *result.warnings]))
    return {"method": fit.method, **figures, "ess": fit.ess, "remark": remark}
