"""Plots of the weights, and of the balance that they achieve."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcal.analysis.comparing.result import Comparison
from jaxcal.analysis.weighting.calibration import Calibration, weighted_rows
from jaxcal.errors import InputError
from jaxcal.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PALE_BLUE,
    label_rows,
    legend_above,
    literal,
    prepare,
    rows_height,
)

MOST_TARGETS = 40


def balance(result: Calibration | Comparison, *, ax: Axes | None = None) -> Axes:
    """Each target's standardised difference before and after weighting; at most the worst 40.

    A comparison's plot has what was published and not matched too.

    Example:
        >>> jaxcal.plots.balance(fit).figure.savefig("balance.png")
    """
    table = _calibration(result).balance.assign(matched=True)
    if isinstance(result, Comparison) and len(result.unmatched):
        table = pd.concat([table, result.unmatched.assign(matched=False)])
    sizes = table.filter(like="smd_").abs().max(axis=1)
    worst = np.sort(np.argsort(-sizes.to_numpy())[:MOST_TARGETS])
    shown, rows = table.iloc[worst], np.arange(len(worst))
    ax = prepare(ax, rows_height(len(rows) + 1))
    ax.axvspan(-0.1, 0.1, color="0.94", linewidth=0)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.plot(shown["smd_before"], rows, "o", color=GREY, markerfacecolor="white", label="Before")
    if "smd_after" in shown:
        ax.hlines(rows, shown["smd_before"], shown["smd_after"], "0.8", linewidth=1, zorder=1)
        after, matched = shown["smd_after"].to_numpy(), shown["matched"].to_numpy()
        ax.plot(after[matched], rows[matched], "o", color=BLUE, label="After")
        if not matched.all():
            ax.plot(after[~matched], rows[~matched], "D", color=ORANGE, label="After, not matched")
    marks = np.where(shown["matched"], "", " (not matched)")
    label_rows(ax, [literal(name) + mark for name, mark in zip(shown.index, marks, strict=True)])
    part = f" (the largest {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    ax.set_xlabel(f"Difference from the target, in standard deviations{part}")
    legend_above(ax, 3)
    return ax


def weights(result: Calibration | Comparison, *, ax: Axes | None = None) -> Axes:
    """A histogram of the weights, scaled so that an unweighted patient has 1, with the ESS.

    Example:
        >>> jaxcal.plots.weights(fit).set_yscale("log")
    """
    fit = _calibration(result)
    if np.isnan(fit.ess):
        raise InputError(f"The method {fit.method} has no weights to plot.")
    scaled = fit.to_frame()["scaled_weight"].to_numpy()[weighted_rows(fit)]
    ax = prepare(ax, 2.8)
    span = min(scaled.min(), 0), max(scaled.max(), 2)
    ax.hist(scaled, 50, range=span, color=PALE_BLUE, edgecolor="white", linewidth=0.5)
    # A lone heavy weight makes too low a bar to see.
    heaviest = np.sort(scaled)[-20:]
    ax.plot(heaviest, np.full(len(heaviest), 0.03), "|", c=BLUE, transform=ax.get_xaxis_transform())
    ax.axvline(1, color="0.3", linewidth=0.8, linestyle="--")
    text = f"ESS {fit.ess:.1f} of {len(scaled):,} patients\nLargest weight {scaled.max():.3g}"
    ax.text(0.99, 0.97, text, transform=ax.transAxes, ha="right", va="top", linespacing=1.5)
    ax.set(xlabel="Weight (mean 1)", ylabel="Patients")
    return ax


def _calibration(result: Calibration | Comparison) -> Calibration:
    if not isinstance(result, Calibration | Comparison):
        raise InputError(f"Give the result of calibrate or compare, not {type(result).__name__}.")
    return result.calibration if isinstance(result, Comparison) else result
