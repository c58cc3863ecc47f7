"""The forest plot and the table of everything, with which a plan's report opens."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure as Canvas

from jaxcal.analysis.comparing.result import Comparison, workings_of
from jaxcal.plans.checking import Failure
from jaxcal.plans.reading import BASE, Analysis
from jaxcal.report.canvas import BLUE, GREY, literal
from jaxcal.report.documents.content import Column, Figure, Table, numbers, words
from jaxcal.report.effect_plots import draw_intervals
from jaxcal.report.parts import ess_column, show_effect, show_level, show_limits, show_p

_ROW, _MARGINS, _TALLEST = 0.22, 0.85, 8.0  # inches
_MOST_ROWS = 30  # of a panel


class Entry(NamedTuple):
    analysis: Analysis
    result: Comparison | Failure


class _Panel(NamedTuple):
    """Variants of one comparison that share a scale."""

    title: str
    example: Comparison
    entries: list[Entry]

    @property
    def height(self) -> float:
        return _MARGINS + _ROW * len(self.entries)


def by_comparison(entries: list[Entry]) -> Iterator[tuple[str, list[Entry]]]:
    for name, own in groupby(entries, lambda entry: entry.analysis.comparison.name):
        yield name, list(own)


def draw_forests(entries: list[Entry]) -> Iterator[Figure]:
    """As many figures as it takes for each to fit on a page."""
    pages: list[list[_Panel]] = []
    for panel in _panels(entries):
        if not pages or sum(one.height for one in pages[-1]) + panel.height > _TALLEST:
            pages.append([])
        pages[-1].append(panel)
    caption = f"Each comparison under each variant, with {_levels(entries)} confidence intervals."
    for page in pages:
        yield Figure(caption, sum(panel.height for panel in page), partial(_draw, page))


def _levels(entries: list[Entry]) -> str:
    levels = {show_level(result) for _, result in entries if isinstance(result, Comparison)}
    return " or ".join(sorted(levels))


def _panels(entries: list[Entry]) -> Iterator[_Panel]:
    for name, own in by_comparison(entries):
        examples = {_scale(one): one for _, one in own[::-1] if isinstance(one, Comparison)}
        scales = list(dict.fromkeys(_scale(one) for _, one in own if isinstance(one, Comparison)))
        for scale in scales:
            rows = [entry for entry in own if (_scale(entry.result) or scales[0]) == scale]
            for start in range(0, len(rows), _MOST_ROWS):
                title = f"{name}: {scale[1]}"
                yield _Panel(title, examples[scale], rows[start : start + _MOST_ROWS])


def _scale(result: Comparison | Failure) -> tuple[str, ...]:
    if isinstance(result, Failure):
        return ()
    contrast = workings_of(result).contrast
    return contrast.noun, contrast.design.label


def _draw(panels: list[_Panel], canvas: Canvas) -> None:
    heights = [len(panel.entries) + 0.2 for panel in panels]
    axes = canvas.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for panel, ax in zip(panels, axes, strict=True):
        figures = ("estimate", "lower", "upper")
        table = pd.DataFrame(
            {name: getattr(result, name, math.nan) for name in figures}
            for _, result in panel.entries
        )
        variants = [entry.analysis.variant.name for entry in panel.entries]
        colours = [BLUE if name == BASE else GREY for name in variants]
        draw_intervals(panel.example, table, [literal(one, 36) for one in variants], colours, ax)
        ax.set_title(literal(panel.title, 70), loc="left", size="medium", weight="bold")


def tabulate_results(entries: list[Entry], table: pd.DataFrame) -> Iterator[Table]:
    """A brief one for the page, and the whole of `table` for the workbook."""
    texts: dict[str, list[str]] = {"Estimate": [], f"{_levels(entries)} CI": [], "p": []}
    # Rounded as in the forest plot, which stands just above.
    examples = {
        one.analysis.names: part.example for part in _panels(entries) for one in part.entries
    }
    for analysis, result in entries:
        if isinstance(result, Failure):
            row = "–", result.status, "–"
        else:
            example = examples[analysis.names]
            limits = show_limits(example, result.lower, result.upper)
            p_value = "–" if math.isnan(result.p_value) else show_p(result.p_value, result.level)
            row = show_effect(example, result.estimate), limits, p_value
        for column, text in zip(texts.values(), row, strict=True):
            column.append(text)
    whole = [
        numbers(name, values.to_numpy(float, na_value=math.nan))
        if pd.api.types.is_numeric_dtype(values)
        else words(name, values)
        for name, values in table.items()
    ]
    yield Table("Results", whole, printed=False)
    brief = [
        *(words(name.capitalize(), table[name]) for name in ("comparison", "variant", "measure")),
        *(Column(heading, values, {heading: ()}) for heading, values in texts.items()),
        ess_column(table["ess"]),
        numbers(
            "Warnings",
            (len(one.warnings) if isinstance(one, Comparison) else math.nan for _, one in entries),
        ),
    ]
    yield Table(None, brief, main=list(table.index[table["variant"] == BASE]))
