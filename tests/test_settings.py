import inspect

import jaxcal
from jaxcal.analysis.comparing import comparison
from jaxcal.settings import GROUPS

OPTIONS = {name: default for group in GROUPS for name, default, _ in group.declared()}


def test_the_keywords_of_compare_are_the_declared_options():
    parameters = inspect.signature(jaxcal.compare).parameters.values()
    assert {one.name: one.default for one in parameters if one.kind == one.KEYWORD_ONLY} == OPTIONS


def test_each_keyword_reaches_the_field_of_its_name(monkeypatch):
    monkeypatch.setattr(comparison, "run_comparison", lambda settings: settings)
    settings = jaxcal.compare("data", "target", **{name: name for name in OPTIONS})
    assert [(name, value) for name, value, _, _ in settings.options()] == [
        (name, name) for name in OPTIONS
    ]
