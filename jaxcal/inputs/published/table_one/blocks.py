"""Which rows describe one covariate. Indentation is lost in pasting, so the labels must tell."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxcal.errors import suggest
from jaxcal.files.origins import quote_some
from jaxcal.inputs.published.table_one.labels import Label
from jaxcal.inputs.published.table_one.layout import Row, Table
from jaxcal.inputs.published.table_one.ties import Covariates, Tie, key_of

_MISSING = re.compile(
    r"((missing|unknown|not (reported|recorded|available|known|done|evaluable|assessed)|n ?a|data"
    r"|or|and|values?|n missing|nmiss|no data) ?)+"
)
_OBSERVED = re.compile(r"n|no of patients|(n|no|number) (analy[sz]ed|evaluable|with data|observed)")
_NO_NAME = re.compile(r"|distribution|categor(y|ies)|groups?")
_OF_ANY_KIND = re.compile(r".*(demograph|characteristic).*")
# Under such a heading, "Diabetes" or "Age" is not the patient's own at baseline.
_OF_OTHERS = re.compile(
    r"\b(famil|parent|m[ao]th?er|[fp]ath?er|donor|partner|spouse|caregiver|infant|change|diagnos"
    r"|follow|onset|(week|month|day) \d)"
)


class Member(NamedTuple):
    row: Row
    role: str  # figures, missing, observed, or unknown where the label fits nothing
    tie: Tie | None = None


@dataclass
class Block:
    """A heading, or a row that names a covariate, and the rows under it."""

    first: Row
    tie: Tie | None
    section: Label | None = None  # the heading above, if that named no covariate
    members: list[Member] = field(default_factory=list)

    def is_full(self, sizes: list[float | None]) -> bool:
        """Whether its counts have accounted for every patient, so that no level follows."""
        cells = [one.row.cells[0] for one in self.members if one.role != "observed"]
        total = sum(cell.values[0] for cell in cells if cell.shape in ("n", "n(n)", "n(n%)"))
        return total == sizes[0]

    def describe_unknown(self, row: Row, covariates: Covariates) -> str:
        is_renamed = covariates.renamed(row.label) is not None
        if self.tie is not None and row is not self.first and not is_renamed:
            levels = quote_some(list(covariates.levels(self.tie.column).values())[::-1])
            return (
                f"this is no level of {self.tie.column}, which has {levels}. Tie it to one with "
                f"rename={{{row.label.text!r}: 'LEVEL'}} (--rename 'LABEL=LEVEL')"
            )
        label = row.label if is_renamed else self.first.label
        if (given := covariates.renamed(label)) is not None:
            choices = suggest(given, covariates.patients.columns)
            return (
                f"rename ties it to {given!r}, which the patients do not have. {choices} Mend that"
            )
        heading = "" if row is self.first else f"its heading {label.text!r} "
        return (
            f"{heading or 'it '}names none of the patients' columns. "
            f"{suggest(label.name, covariates.patients.columns)} Tie it to one, or to a level such "
            f"as 'SEX_Male', with rename={{{label.text!r}: 'COLUMN'}} (--rename 'LABEL=COLUMN')"
        )


@dataclass
class Entry:
    """One row: its columns of the wide layout, or the reason why it has none."""

    row: Row
    block: Block
    tie: Tie | None
    columns: dict[str, list[float]] = field(default_factory=dict)
    shares: np.ndarray | None = None  # for a count, in each arm
    remark: str = ""
    problem: str = ""

    def leave_out(self, reason: str) -> None:
        self.columns, self.remark, self.problem = {}, reason, ""


def find_blocks(table: Table, covariates: Covariates) -> list[Block]:
    blocks: list[Block] = []
    section = None
    for row in table.rows:
        block = blocks[-1] if blocks else None
        if row.is_heading:
            if block is None or not _NO_NAME.fullmatch(row.label.name):
                tie = covariates.find(row.label)
                blocks.append(Block(row, None if _is_of_others(section, row, covariates) else tie))
                section = row.label if blocks[-1].tie is None else None
            continue
        member = block and _as_member(row, block, covariates)
        is_open = bool(block and block.first.is_heading and not block.is_full(table.sizes))
        if block and block.first.is_heading and not is_open:
            section = None
        if block and member:
            block.members.append(member)
            continue
        tie = covariates.find(row.label)
        is_nested = is_open and not row.label.is_declared
        is_free = section is None or row.label.is_declared or _OF_ANY_KIND.fullmatch(section.name)
        if tie is None and is_free and not (is_nested and section is None):
            tie = covariates.find_bare_level(row.label)
        if _is_of_others(section, row, covariates):
            tie = None
        if block and tie and block.tie and tie.column == block.tie.column:
            block.members.append(Member(row, "figures", tie))
        elif (
            block
            and tie is None
            and is_nested
            and not _OF_ANY_KIND.fullmatch(block.first.label.name)
        ):
            block.members.append(Member(row, "unknown"))
        else:
            blocks.append(
                Block(row, tie, section, [Member(row, "figures" if tie else "unknown", tie)])
            )
    return blocks


def _is_of_others(section: Label | None, row: Row, covariates: Covariates) -> bool:
    is_free = section is None or covariates.renamed(row.label) is not None or row.is_heading
    return not is_free and section is not None and bool(_OF_OTHERS.search(section.name))


def _as_member(row: Row, block: Block, covariates: Covariates) -> Member | None:
    """A level, a statistic or a count of missing values of the block's covariate."""
    key, tie = key_of(row.label.name), block.tie
    is_qualified = block.first.is_heading and tie is not None and tie.level is not None
    if tie and not is_qualified and (level := covariates.level(tie.column, row.label)):
        return Member(row, "figures", level)
    if covariates.renamed(row.label) is not None:
        return None
    if _MISSING.fullmatch(key):
        return Member(row, "missing")
    if _OBSERVED.fullmatch(key):
        return Member(row, "observed")
    if not key and row.label.is_declared:
        return Member(row, "figures", tie) if tie else Member(row, "unknown")
    return None
