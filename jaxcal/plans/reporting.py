"""One report for a whole plan: everything at a glance, then each comparison and its variants."""

import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from jaxcal.analysis.comparing.provenance import Input, hash_file
from jaxcal.analysis.comparing.result import Comparison, headline, list_remarks, workings_of
from jaxcal.analysis.comparing.sensitivity.covariate_sets import list_covariates, shares_a_program
from jaxcal.display import count_of
from jaxcal.files.spellings import name_key
from jaxcal.plans.checking import Failure
from jaxcal.plans.overview import Entry, by_comparison, draw_forests, tabulate_results
from jaxcal.plans.reading import BASE, SubmissionPlan
from jaxcal.report import fragility, repeat, sections
from jaxcal.report.documents.content import (
    Block,
    Bullets,
    Code,
    Document,
    Heading,
    Paragraph,
    Table,
    Warnings,
    words,
)


def describe_plan(
    plan: SubmissionPlan, results: list[Comparison | Failure], table: pd.DataFrame
) -> Document:
    entries = list(map(Entry, plan.analyses, results))
    blocks = [*_summarise(plan, entries, table), *_describe_covariates(plan, entries)]
    for name, (base, *variants) in by_comparison(entries):
        blocks += [Heading(name), *_within(base, _describe_base(base))]
        for entry in variants:
            blocks += _within(entry, _describe_variant(entry, base.result))
    blocks += _how_to_repeat(plan, results)
    return Document("Adjusted comparisons", plan.title, sections.byline(), blocks)


def _summarise(plan: SubmissionPlan, entries: list[Entry], table: pd.DataFrame) -> Iterator[Block]:
    yield Heading("All results")
    if plan.target_name:
        yield Paragraph(f"Target population: {plan.target_name}")
    yield from draw_forests(entries)
    yield from tabulate_results(entries, table)
    failed = int((table["status"] != "ok").sum())
    warned = int((table["remark"] != "").sum()) - failed
    text = "The variant base is the comparison as the plan gives it. The p-values are two-sided."
    counts = {"had no result": failed, "raised warnings": warned}
    if said := " and ".join(f"{count:,} {what}" for what, count in counts.items() if count):
        text += f" Of {count_of(len(table), 'row')}, {said}: see the sections below."
    yield Paragraph(text, small=True)


def _describe_covariates(plan: SubmissionPlan, entries: list[Entry]) -> Iterator[Block]:
    if not plan.reasons:
        return
    uses: dict[str, list[str]] = {}
    labels = {}
    for analysis, result in entries:
        if analysis.variant.name == BASE and isinstance(result, Comparison):
            for feature in workings_of(result).adjusted.matching.targets.features:
                labels[name_key(feature.column)] = str(feature.column)
                for key in {name_key(feature.column), name_key(feature.name)}:
                    uses.setdefault(key, []).append(analysis.comparison.name)
    given = {name_key(covariate) for covariate in plan.reasons}
    unexplained = {label: "none given" for key, label in labels.items() if key not in given}
    reasons = {**plan.reasons, **unexplained}
    matched = [", ".join(dict.fromkeys(uses.get(name_key(one), ["none"]))) for one in reasons]
    yield Heading("Covariates")
    columns = [words("Covariate", reasons), words("Reason", reasons.values())]
    yield Table("Reasons", [*columns, words("Matched for", matched)])


def _within(entry: Entry, blocks: Iterable[Block]) -> Iterator[Block]:
    """One level down, and with each table marked as this analysis's."""
    labels = dict(zip(("Comparison", "Variant"), entry.analysis.names, strict=True))
    for block in blocks:
        if isinstance(block, Heading):
            yield block._replace(level=block.level + 1)
        elif isinstance(block, Table):
            yield replace(block, labels=labels)
        else:
            yield block


def _describe_base(entry: Entry) -> Iterator[Block]:
    analysis, result = entry
    if isinstance(result, Failure):
        yield _explain(result)
        return
    yield from sections.describe_comparison(result)
    yield from fragility.describe_fragility(result, analysis.keywords.get("null"))
    adjusted = workings_of(result).adjusted
    if shares_a_program(adjusted) and len(list_covariates(adjusted.matching)) > 1:
        yield from fragility.describe_covariate_sets(result, result.by_covariates())
    if len(result.replicates):
        yield from sections.describe_bootstrap(result, result)
    yield from sections.list_notes(result.notes)


def _describe_variant(entry: Entry, base: Comparison | Failure) -> Iterator[Block]:
    analysis, result = entry
    yield Heading(f"Variant: {analysis.variant.name}")
    changes = analysis.variant.keywords.items()
    listed = "; ".join(f"{key} = {repeat.as_python(key, value)}" for key, value in changes)
    yield Paragraph(f"It sets {listed or 'nothing'}.", small=True)
    if isinstance(result, Failure):
        yield _explain(result)
        return
    yield Paragraph(headline(result))
    if result.warnings:
        yield Warnings(result.warnings)
    said = list_remarks(base, notes=base.notes) if isinstance(base, Comparison) else []
    remarks = [one for one in list_remarks(result, notes=result.notes) if one not in said]
    yield Bullets(remarks, small=True)
    yield replace(sections.count_left_out(result), printed=False)
    if len(result.unmatched):
        yield sections.plot_balance(result)
    yield from sections.tabulate_balance(result)


def _explain(failure: Failure) -> Warnings:
    first, *others = map(str.strip, failure.reason.splitlines())
    return Warnings([f"No result ({failure.status}). {first}", *others])


def _how_to_repeat(plan: SubmissionPlan, results: list[Comparison | Failure]) -> Iterator[Block]:
    found = [result for result in results if isinstance(result, Comparison)]
    inputs = [one for result in found for one in workings_of(result).inputs]
    yield Heading("To repeat the analyses")
    own = [Input("plan", plan.path, hash_file(plan.path))] if plan.path else []
    yield sections.list_inputs([*own, *inputs])
    if plan.path:
        yield Code(f"jaxcal analyse {shlex.quote(plan.path)} --out results")
        yield Code(plan.text.strip())
    else:
        firsts = [
            result
            for one, result in zip(plan.analyses, results, strict=True)
            if one.variant.name == BASE
        ]
        yield from (Code(repeat.python_call(one)) for one in firsts if isinstance(one, Comparison))
    yield Paragraph(f"{sections.list_software()}.")
