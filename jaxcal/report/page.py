"""The report of a comparison, as one HTML file that needs no other."""

import base64
import io
import math
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcal import names
from jaxcal.analysis.comparing.result import (
    Comparison,
    describe_method,
    format_effect,
    headline,
    resampled,
    understood,
    workings_of,
)
from jaxcal.analysis.weighting.calibration import weighted_rows
from jaxcal.analysis.weighting.estimates import Estimate
from jaxcal.display import format_number
from jaxcal.errors import InfeasibleError, InputError
from jaxcal.files.destinations import check_destination
from jaxcal.files.writing import replacing
from jaxcal.report import effect_plots, repeat, survival_plots, weight_plots, wording
from jaxcal.report.canvas import rows_height

_STYLE = {
    "font.size": 9,
    "axes.edgecolor": "#7a8591",
    "svg.fonttype": "none",  # The browser sets the text, so labels in any script can be shown.
    "svg.hashsalt": "jaxcal",
}


def write_report(
    result: Comparison,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    methods: Sequence[str] | None = None,
) -> None:
    """Write a comparison as one self-contained, printable HTML page.

    The page holds no row of the patient data. Writing it repeats the comparison under each of
    `methods` (all, by default), and draws a bootstrap if the comparison drew none.

    Example:
        >>> jaxcal.write_report(result, "report.html", title="Response, A against B")
    """
    check_destination(path, workings_of(result).files)
    with replacing(path) as draft:
        draft.write_text(_render(result, title, methods), "utf-8", errors="replace")


def _render(result: Comparison, title: str | None, methods: Sequence[str] | None) -> str:
    with ThreadPoolExecutor(1) as pool:
        resampling = pool.submit(_resample, result)
        by_method = result.by_method(methods)
        drawn, refusal = resampling.result()

    targets = min(len(result.balance), weight_plots.MOST_TARGETS)
    figures = {
        "forest": _draw(effect_plots.forest, rows_height(len(result.to_frame())), result),
        "balance": _draw(weight_plots.balance, rows_height(targets), result),
        "methods": _draw(effect_plots.methods, rows_height(len(by_method)), result, by_method),
    }
    if not math.isnan(result.ess):
        figures["weights"] = _draw(weight_plots.weights, 2.4, result)
    if drawn is not None:
        figures["bootstrap"] = _draw(effect_plots.bootstrap, 2.6, result)
    if result.curves is not None:
        figures["survival"] = _draw(survival_plots.survival, 3.6, result)
        figures["hazards"] = _draw(survival_plots.log_hazards, 3, result)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxcal.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _show_number
    environment.filters["effect"] = partial(_show_number, style=partial(format_effect, result))
    workings = workings_of(result)
    design, fit = workings.contrast.design, result.calibration
    return environment.get_template("report.html").render(
        result=result,
        title=title or f"{' against '.join(design.sides)}: {workings.contrast.outcome.name}",
        kind=wording.TITLES[result.design],
        sentence=headline(result),
        meaning=wording.interpret(result),
        understood=understood(result),
        assumptions=wording.list_assumptions(result),
        method=describe_method(result),
        interval_basis=wording.describe_interval(result),
        noun=workings.contrast.noun,
        ratio=result.measure in names.RATIO_MEASURES,
        level=f"{100 * result.level:g}%",
        weighted=int(weighted_rows(fit).sum()),
        has_comparator=bool(design.published),
        by_method=by_method,
        resampled=drawn,
        refusal=refusal,
        figures=figures,
        inputs=workings.inputs,
        arguments=workings.settings.interval,
        command=repeat.shell_command(result),
        call=repeat.python_call(result),
        versions=repeat.list_versions(),
        date=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )


def _resample(result: Comparison) -> tuple[Estimate | None, str]:
    try:
        return resampled(result), ""
    except (InputError, InfeasibleError) as error:
        return None, str(error)


def _draw(plot: Callable[..., Axes], height: float, *subjects: Comparison | pd.DataFrame) -> str:
    """A plot as the address of an SVG image, in one style whatever the user's own."""
    image = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(7.5, height), layout="constrained")
        plot(*subjects, ax=figure.subplots())
        figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _show_number(
    value: float, absent: str = "–", *, style: Callable[[float], str] = format_number
) -> str:
    return absent if math.isnan(value) else style(value).replace("-", "−")
