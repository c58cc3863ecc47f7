"""Plots of times to event."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxcal.analysis.comparing.groups import SurvivalGroup
from jaxcal.analysis.comparing.result import Comparison, workings_of
from jaxcal.errors import InputError
from jaxcal.report.canvas import BLUE, GREEN, ORANGE, PINK, literal, prepare, use_log_scale

_COLOURS = {"unadjusted": (BLUE, GREEN), "adjusted": (BLUE, GREEN), "published": (ORANGE, PINK)}
_EDGE = 1e-3  # Nearer to 0 or 1, one patient of tiny weight would set the scale of a log plot.
_MOST_STEPS = 1500  # More cannot be seen, and would swell a report.


def survival(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Kaplan-Meier curves: each arm before (dotted) and after weighting, and the comparator's.

    Example:
        >>> jaxcal.plots.survival(result).set_xlabel("Months")
    """
    curves = list(_styled_curves(result))
    ax = prepare(ax, 4)
    for curve, style, adjusted in curves:
        ax.step(np.r_[0, curve["time"]], np.r_[1, curve["survival"]], where="post", **style)
        if adjusted:
            band = curve["time"], curve["lower"], curve["upper"]
            ax.fill_between(*band, step="post", color=style["color"], alpha=0.12, linewidth=0)
    outcome = workings_of(result).contrast.outcome
    if outcome.horizon is not None:
        ax.axvline(outcome.horizon, color="0.3", linewidth=0.8, linestyle="--")
    ax.axhline(0.5, color="0.85", linewidth=0.8, zorder=0)
    ax.set(xlabel=literal(outcome.name), ylabel="Share without an event", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    _add_legend(ax)
    return ax


def log_hazards(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Log cumulative hazard against log time. Proportional hazards give parallel curves.

    Example:
        >>> jaxcal.plots.log_hazards(result).figure.savefig("hazards.png")
    """
    curves = list(_styled_curves(result))
    ax = prepare(ax, 3.4)
    for curve, style, _ in curves:
        shown = curve[(curve["time"] > 0) & curve["survival"].between(_EDGE, 1 - _EDGE)]
        ax.step(shown["time"], np.log(-np.log(shown["survival"])), where="post", **style)
    ax.set(
        xlabel=literal(workings_of(result).contrast.outcome.name), ylabel="Log cumulative hazard"
    )
    if any(len(line.get_xydata()) for line in ax.lines):  # type: ignore[arg-type]
        use_log_scale(ax)
    _add_legend(ax)
    return ax


def _styled_curves(result: Comparison) -> Iterator[tuple[pd.DataFrame, dict[str, Any], bool]]:
    groups = [g for g in workings_of(result).adjusted.groups if isinstance(g, SurvivalGroup)]
    if not groups:
        raise InputError("This plot is for a time to event, but the comparison has none.")
    for weighting in ("adjusted", "unadjusted", "published"):
        arms = [group for group in groups if group.weighting == weighting]
        for group, colour in zip(arms, _COLOURS[weighting], strict=False):
            steps = len(group.curve)
            shown = np.linspace(0, steps - 1, min(steps, _MOST_STEPS)).round().astype(int)
            style = {"color": colour, "label": f"{literal(group.arm, 28)}, {weighting}"}
            faint = {"linestyle": ":", "linewidth": 1} if weighting == "unadjusted" else {}
            yield group.curve.iloc[shown], style | faint, weighting == "adjusted"


def _add_legend(ax: Axes) -> None:
    # Listed here, since matplotlib would skip an arm whose label begins with an underscore.
    lines = [line for line in ax.lines if line.get_drawstyle() == "steps-post"]
    ax.legend(handles=lines, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
