"""The methods that a study compares: names, or tables with a label and options."""

from typing import Any, NamedTuple

from jaxcal import names
from jaxcal.settings import MethodSettings
from jaxcal.simulation.fields import Fields, plain


class Method(NamedTuple):
    label: str
    settings: MethodSettings
    tolerance: tuple[float, ...] | str | None  # one for all covariates, one each, or a rule

    def record(self) -> dict[str, Any]:
        return plain({"label": self.label, **self.settings.keywords()})


def read_methods(study: Fields) -> list[Method]:
    methods = [
        _read_method(entry, study, number)
        for number, entry in enumerate(study.entries("methods", "entropy"), start=1)
    ]
    labels = [method.label for method in methods]
    for label in labels:
        if labels.count(label) > 1:
            study.refuse("methods", f"has {label!r} twice: give each its own 'label'")
    return methods


def _read_method(entry: Any, study: Fields, number: int) -> Method:
    if not isinstance(entry, dict):
        entry = {"method": study.spell("methods", entry, names.METHODS)}
    declared = list(MethodSettings.declared())
    known = ["label", *(name for name, _, _ in declared)]
    keys = Fields(entry, f"{study.place}: entry {number} of 'methods'", known)
    given = {
        name: keys.choice(name, str(default), option.choices)
        for name, default, option in declared
        if option.choices
    }
    bounds = keys.table.get("bounds")
    if bounds is not None and not (
        isinstance(bounds, list)
        and len(bounds) == 2
        and all(isinstance(bound, int | float) for bound in bounds)
    ):
        keys.expect("bounds", "two numbers, such as [0.2, 5]")
    tolerance: tuple[float, ...] | str | None = None
    if isinstance(keys.table.get("tolerance"), str):
        tolerance = keys.choice("tolerance", "auto", ("auto", "outcome"))
    elif "tolerance" in keys.table:
        tolerance = keys.numbers("tolerance", 0, len(keys.entries("tolerance", None)))
        if min(tolerance) < 0:
            keys.expect("tolerance", "zero or more")
    limits = (float(bounds[0]), float(bounds[1])) if bounds else None
    settings = MethodSettings.from_keywords(given | {"bounds": limits, "tolerance": tolerance})
    return Method(keys.text("label", given["method"]), settings, tolerance)
