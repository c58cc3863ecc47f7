"""The same comparison under other weighting methods."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
from tqdm.auto import tqdm

from jaxcal import names
from jaxcal.analysis.comparing.contrast import Adjusted, Contrast
from jaxcal.core.kernels.device import cores
from jaxcal.core.weights.distances import choose_distance
from jaxcal.errors import InfeasibleError, InputError
from jaxcal.settings import Settings

_COLUMNS = ["method", "estimate", "se", "lower", "upper", "interval", "ess", "remark"]
_CLOSED_FORM = ("small-sample", "two-step", "survey", "naive", "fixed-weights")


def compare_methods(
    contrast: Contrast, own: Adjusted, settings: Settings, methods: Sequence[str] | None
) -> pd.DataFrame:
    """The table that `Comparison.by_method` describes; `own` gives its own row."""
    if methods is None:
        usual = names.METHODS if contrast.outcome.event is None else names.WEIGHTING_METHODS
        methods = list(dict.fromkeys([*usual, own.calibration.method]))
    else:
        listed = [methods] if isinstance(methods, str) else methods
        methods = [names.canonical("method", name, names.METHODS) for name in listed]

    def run(method: str) -> dict[str, str | float]:
        if method == own.calibration.method:
            return _as_row(own)
        try:
            return _as_row(_run_method(contrast, method, settings, own.estimate.interval))
        except (InputError, InfeasibleError) as error:
            return {"method": method, "remark": str(error).partition("\n")[0]}

    # Nearly all the time goes to compiling a program for each method, which threads share well.
    with ThreadPoolExecutor(cores()) as pool:
        results = pool.map(run, methods)
        rows = list(tqdm(results, "Methods", len(methods), leave=False, disable=None))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _run_method(contrast: Contrast, method: str, settings: Settings, interval: str) -> Adjusted:
    if not choose_distance(method, None).differentiable:
        interval = "fixed-weights"
    elif interval not in _CLOSED_FORM:
        interval = "small-sample"
    total = names.canonical("weight total", settings.interval.weight_total, names.WEIGHT_TOTALS)
    return contrast.adjust(
        replace(settings.method, method=method, solver="newton", bounds=None),
        replace(settings.interval, interval=interval, weight_total=total.replace("raw", "n")),
    )


def _as_row(adjusted: Adjusted) -> dict[str, str | float]:
    fit, result = adjusted.calibration, adjusted.estimate
    figures = {name: getattr(result, name) for name in _COLUMNS[1:6]}
    # Doubts about the input are the same under every method.
    own = [
        text for text in (*fit.warnings, *result.warnings) if text not in adjusted.matching.notes
    ]
    remark = " ".join(dict.fromkeys(own))
    return {"method": fit.method, **figures, "ess": fit.ess, "remark": remark}
