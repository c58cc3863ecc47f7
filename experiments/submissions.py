"""The default interval's coverage in trials like those that reach a health technology assessment.

Safe to interrupt and run again. The interval's rules were chosen on the half called "choice".
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

import jaxcal
from experiments.locations import RESULTS

RUNS = 4000
KINDS = ["normal", "lognormal", "binary", "binary", "binary", "binary", "binary"]
PREVALENCE = [0.5, 0.5, 0.6, 0.4, 0.3, 0.2, 0.5]
BETA = [0.4, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3]
MODIFIERS = [0.3, 0, 0.3, 0, 0, 0, 0]
SIGNS = [1, 1, 1, -1, 1, -1, 1]
# Patients with one arm and with two, covariates, the comparator's patients, and what is matched.
SIZES = {
    "small": (60, 120, 5, 100, ["mean"]),
    "large": (300, 300, 7, 200, ["mean", "sd"]),
}
# The trial's shift from the target in standard deviations, for each size.
OVERLAPS = {
    "sicker": {"small": 0.4, "large": 0.5},
    "healthier": {"small": -0.55, "large": -0.3},
}
# Each outcome's keys, and its measures. The intercepts give rates of about 30%, 5% and 95%.
OUTCOMES: dict[str, tuple[dict[str, Any], list[str]]] = {
    "continuous": ({"outcome": "linear", "noise": 1}, ["MD"]),
    "common": ({"outcome": "binary", "intercept": -1.5}, ["OR", "RR", "RD"]),
    "rare": ({"outcome": "binary", "intercept": -3.7}, ["OR", "RR", "RD"]),
    "nearly universal": ({"outcome": "binary", "intercept": 2.6}, ["RD"]),
    "mature": ({"outcome": "survival", "intercept": -1.2, "censoring": 0.2}, ["HR", "RMST"]),
    "immature": ({"outcome": "survival", "intercept": -2.7, "censoring": 0.5}, ["HR", "RMST"]),
}
DESIGNS = ("mean", "unanchored", "generalisation", "anchored")


def scenarios() -> pd.DataFrame:
    """A row for each scenario: what it is, its half, and its `keys`."""
    rows = []
    kinds = [(name, measure) for name, (_, measures) in OUTCOMES.items() for measure in measures]
    for cell in product(*map(enumerate, (kinds, DESIGNS, SIZES, OVERLAPS))):
        places, ((outcome, measure), design, size, overlap) = zip(*cell, strict=True)
        if design != "mean" or measure in ("MD", "RD", "RMST"):
            name = f"{design} {measure}, {outcome}, {size}, trial {overlap}"
            keys = {"name": name} | _keys(outcome, measure, design, size, overlap)
            half = ("choice", "held out")[sum(places) % 2]
            rows.append((name, measure, design, outcome, half, keys))
    return pd.DataFrame(rows, columns=["scenario", "kind", "design", "outcome", "half", "keys"])


def _keys(outcome: str, measure: str, design: str, size: str, overlap: str) -> dict[str, Any]:
    one_arm, two_arms, p, published, statistics = SIZES[size]
    keys = OUTCOMES[outcome][0] | {
        "design": design,
        "measure": measure,
        "n": one_arm if design in ("mean", "unanchored") else two_arms,
        "p": p,
        "covariates": KINDS[:p],
        "prevalence": PREVALENCE[:p],
        "correlation": 0.2,
        "shift": [sign * OVERLAPS[overlap][size] for sign in SIGNS[:p]],
        "beta": BETA[:p],
        "effect": -0.5,
        "modifiers": MODIFIERS[:p],
        "matched_statistics": statistics,
    }
    if design.endswith("anchored"):
        keys |= {"fresh_target": True, "comparator_n": published, "comparator_effect": -0.2}
    return keys | ({"horizon": 1.5} if measure == "RMST" else {})


def main() -> None:
    table = scenarios()
    study = {"seed": 2026, "runs": RUNS, "scenario": list(table.pop("keys"))}
    summary = table.merge(jaxcal.simulate(study, out=RESULTS / "submissions").summary)
    figures = ["ess", "failed", "coverage", "too_low", "too_high", "width"]
    summary[["scenario", "half", *figures]].round(4).to_csv(
        RESULTS / "submissions.csv", index=False
    )
    for groups in (["half"], ["kind", "half"]):
        print(overview(summary, groups).round(3).to_string(), end="\n\n")
    draw(summary)
    pyplot.savefig(RESULTS / "submissions.png", dpi=110)
    print("Each scenario is in results/submissions.csv, and the plot is results/submissions.png.")


def overview(summary: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """`meets`: 0.935 to 0.975 with no tail over 0.05, give or take two Monte Carlo errors."""
    tail = summary[["too_low", "too_high"]].max(axis=1)
    slack = 2 * summary["coverage_mcse"]
    short = (summary["coverage"] + slack < 0.935) | (tail - slack > 0.05)
    over = summary["coverage"] - slack > 0.975
    marked = summary.assign(
        tail=tail, short=short, over=over, close=summary["coverage"].between(0.94, 0.96)
    )
    return marked.groupby(groups).agg(
        scenarios=("coverage", "size"),
        lowest=("coverage", "min"),
        highest=("coverage", "max"),
        worst_tail=("tail", "max"),
        too_short=("short", "sum"),
        too_long=("over", "sum"),
        within_a_point=("close", "sum"),
    )


def draw(summary: pd.DataFrame) -> None:
    _, axes = pyplot.subplots(
        2, 3, figsize=(9, 5.5), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (measure, rows) in zip(axes.flat, summary.groupby("kind", sort=False), strict=True):
        ax.axhspan(0.935, 0.975, color="0.92")
        ax.axhline(0.95, color="0.3", linestyle="--", linewidth=1)
        for design, marker in zip(DESIGNS, "os^D", strict=True):
            own = rows[rows["design"] == design]
            ax.scatter(own["ess"], own["coverage"], 16, marker=marker, alpha=0.8, label=design)
        ax.set(
            title=measure, xscale="log", ylim=(np.minimum(0.92, summary["coverage"].min()), 1.003)
        )
        ax.set_xticks([20, 50, 100, 200], ["20", "50", "100", "200"])
        ax.minorticks_off()
    axes[0, 0].legend(frameon=False, fontsize="small", ncols=2, loc="upper left")
    axes[0, 0].figure.supxlabel("Mean effective sample size", fontsize="medium")
    axes[0, 0].figure.supylabel("Coverage of the default 95% interval", fontsize="medium")


if __name__ == "__main__":
    main()
