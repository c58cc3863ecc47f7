"""The report of one comparison."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from jaxcal.analysis.comparing.result import Comparison, bias_of, resampled, workings_of
from jaxcal.analysis.comparing.sensitivity.covariate_sets import is_quick
from jaxcal.analysis.weighting.estimates import Estimate
from jaxcal.errors import InfeasibleError, InputError
from jaxcal.report import fragility, repeat, sections, wording
from jaxcal.report.documents.content import Block, Code, Document, Heading, Paragraph, Warnings
from jaxcal.report.documents.formats import check_report, write_document


def write_report(
    result: Comparison,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    methods: Sequence[str] | None = None,
    null: float | None = None,
) -> None:
    """Write a comparison as one self-contained HTML page; or, by the suffix, as .docx or .xlsx.

    The report holds no row of the patient data. Writing it repeats the comparison under each of
    `methods` (all, by default), and draws a bootstrap if the comparison drew none. `null` is a
    threshold to test against, besides no effect.

    Example:
        >>> jaxcal.write_report(result, "report.docx", title="Response, A against B")
    """
    workings = workings_of(result)
    check_report(path, workings.files)
    bias_of(result, null)  # refuses a bad one before the work
    contrast = workings.contrast
    title = title or f"{' against '.join(contrast.design.sides)}: {contrast.outcome.name}"
    blocks = list(_describe(result, methods, null))
    kind = wording.TITLES[result.design]
    write_document(Document(kind, str(title), sections.byline(), blocks), path)


def _describe(
    result: Comparison, methods: Sequence[str] | None, null: float | None
) -> Iterator[Block]:
    with ThreadPoolExecutor(1) as pool:
        resampling = pool.submit(_resample, result)
        by_method = result.by_method(methods)
        drawn, refusal = resampling.result()

    workings = workings_of(result)
    yield from sections.describe_comparison(result)
    yield from fragility.describe_fragility(result, null)
    if is_quick(workings.adjusted):
        yield from fragility.describe_covariate_sets(result, result.by_covariates())
    if drawn is None:
        yield Heading("Bootstrap")
        yield Warnings([f"There is no bootstrap distribution. {refusal}"])
    else:
        yield from sections.describe_bootstrap(result, drawn)
    yield from sections.describe_methods(result, by_method)

    interval = workings.settings.interval
    yield Heading("To repeat the analysis")
    yield sections.list_inputs(workings.inputs)
    yield Code(repeat.shell_command(result) or repeat.python_call(result))
    drawing = f"Seed {interval.seed}; {interval.resamples} resamples."
    yield Paragraph(f"{drawing} {sections.list_software()}.")
    yield from sections.list_notes(result.notes)


def _resample(result: Comparison) -> tuple[Estimate | None, str]:
    try:
        return resampled(result), ""
    except (InputError, InfeasibleError) as error:
        return None, str(error)
