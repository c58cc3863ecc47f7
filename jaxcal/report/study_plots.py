"""Plots of a simulation study. Each draws on the axes given, or on new ones, and returns them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

from jaxcal.errors import InputError, suggest
from jaxcal.report.canvas import legend_beside, literal

if TYPE_CHECKING:
    from jaxcal.simulation.results.study_results import StudyResults

_MARKERS = "osD^vP"
_LONGEST_NAME = 90
_MOST_SCENARIOS = 200
_MOST_ZIP_LINES = 5000


def coverage(results: "StudyResults", *, ax: Axes | None = None) -> Axes:
    """Each method and interval's coverage by scenario, ± 1.96 Monte Carlo errors.

    Example:
        >>> jaxcal.plots.coverage(results).figure.savefig("coverage.png")
    """
    summary = results.summary
    series = summary.groupby(["method", "interval"], sort=False)
    ax, places, offsets = _scenario_axes(ax, summary, series.ngroups)
    handles = []
    for number, (names, rows) in enumerate(series):
        bars = ax.errorbar(
            rows["coverage"],
            rows["scenario"].map(places) + offsets[number],
            xerr=1.96 * rows["coverage_mcse"],
            fmt=_MARKERS[number % len(_MARKERS)],
            markersize=4,
            linewidth=1,
            label=literal(", ".join(names), _LONGEST_NAME),
        )
        handles.append(bars)
    ax.axvline(results.level, color="0.3", linestyle="--", linewidth=1)
    ax.set_xlabel(f"Coverage of the {100 * results.level:g}% interval")
    legend_beside(ax, handles)
    return ax


def errors(results: "StudyResults", *, ax: Axes | None = None) -> Axes:
    """Box plots of estimate less truth, by scenario and method.

    Example:
        >>> jaxcal.plots.errors(results).figure.savefig("errors.png")
    """
    methods = list(results.summary["method"].unique())
    ax, places, offsets = _scenario_axes(ax, results.summary, len(methods))
    handles = {}
    for scenario, place in places.items():
        runs = results.per_run(scenario).drop_duplicates(["method", "run"])
        for method, rows in runs.groupby("method", sort=False):
            misses, number = rows["estimate"] - rows["truth"], methods.index(method)
            boxes = ax.boxplot(
                misses[np.isfinite(misses)],
                positions=[place + offsets[number]],
                widths=0.62 / len(methods),
                orientation="horizontal",
                manage_ticks=False,
                patch_artist=True,
                boxprops={"facecolor": f"C{number}", "linewidth": 0.6},
                medianprops={"color": "black"},
                flierprops={"markersize": 2, "markeredgecolor": f"C{number}", "alpha": 0.5},
            )
            if method not in handles:
                handles[method] = boxes["boxes"][0]
                handles[method].set_label(literal(method))
    ax.axvline(0, color="0.3", linestyle="--", linewidth=1)
    ax.set_xlabel("Estimate − truth")
    legend_beside(ax, list(handles.values()))
    return ax


def zip_plot(
    results: "StudyResults",
    *,
    scenario: str | None = None,
    method: str | None = None,
    interval: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The zip plot of Morris, White and Crowther (2019): every interval, the worst at the top.

    Intervals that miss should begin at the dashed line, and fall evenly on both sides. A name
    left out is the study's first. At most 5000 intervals are drawn, evenly spread by rank.

    Example:
        >>> jaxcal.plots.zip_plot(results, scenario="base", interval="two-step")
    """
    summary = results.summary
    for column, name in {"scenario": scenario, "method": method, "interval": interval}.items():
        choices = list(summary[column].unique())
        if name is not None and name not in choices:
            raise InputError(f"The study has no {column} {name!r}. {suggest(name, choices)}")
        summary = summary[summary[column] == (name or choices[0])]
    row = summary.iloc[0]
    runs = results.per_run(row["scenario"])
    runs = runs[(runs["method"] == row["method"]) & (runs["interval"] == row["interval"])]
    centred = runs[["estimate", "lower", "upper"]].sub(runs["truth"], axis=0)
    error, lower, upper = centred[np.isfinite(centred).all(axis=1)].to_numpy().T
    # Measured against its own limit, so that skewed intervals also sort misses above hits.
    with np.errstate(all="ignore"):
        reach = np.abs(error) / np.where(error > 0, error - lower, upper - error)
    order = np.argsort(reach)[:: 1 + len(reach) // _MOST_ZIP_LINES]
    lower, upper = lower[order], upper[order]
    centile = 100 * np.arange(1, len(order) + 1) / max(len(order), 1)
    covers = (lower <= 0) & (upper >= 0)
    ax = ax or pyplot.subplots(figsize=(6, 5), layout="constrained")[1]
    for chosen, colour, label in ((covers, "C0", "covers"), (~covers, "C1", "misses")):
        ax.hlines(centile[chosen], lower[chosen], upper[chosen], colour, lw=0.6, label=label)
    ax.axvline(0, color="black", linewidth=1)
    ax.axhline(100 * results.level, color="0.3", linestyle="--", linewidth=1)
    ax.set(xlabel="Interval − truth", ylabel="Centile of the error against the interval's reach")
    ax.set_ylim(0, 100)
    lines = row["scenario"], f"{row['method']}, {row['interval']}: coverage {row['coverage']:.3f}"
    ax.set_title("\n".join(literal(line, _LONGEST_NAME) for line in lines), fontsize="medium")
    legend_beside(ax, ax.collections[-2:])
    return ax


def _scenario_axes(
    ax: Axes | None, summary: pd.DataFrame, series: int
) -> tuple[Axes, dict[str, int], np.ndarray]:
    """Axes with a band for each scenario; each band's place, and each series' offset in it."""
    places = {name: place for place, name in enumerate(summary["scenario"].unique())}
    if len(places) > _MOST_SCENARIOS:
        raise InputError(
            f"{len(places):,} scenarios are too many to read in one plot (the limit is "
            f"{_MOST_SCENARIOS}). Plot the columns of `summary` that you need."
        )
    height = max(1.2 + len(places) * (0.12 + 0.12 * series), 1 + 0.22 * series, 2.5)
    ax = ax or pyplot.subplots(figsize=(9, min(height, 60)), layout="constrained")[1]
    for place in range(1, len(places), 2):
        ax.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    ax.set_yticks(range(len(places)), [literal(name, _LONGEST_NAME) for name in places])
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    return ax, places, 0.8 * ((np.arange(series) + 0.5) / series - 0.5)
