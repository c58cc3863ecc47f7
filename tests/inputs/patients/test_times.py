import pandas as pd
import pytest

from jaxcal.inputs.patients.times import read_times


@pytest.mark.parametrize(
    ("label", "others", "unit"),
    [
        ("TIME", {"AVAL": [30, None], "AVALU": "DAYS"}, "days"),
        ("TIME", {"AVAL": [900, 1800], "AVALU": "DAYS"}, None),
        ("TIME", {"TIME_UNIT": "Week(s)"}, "weeks"),
        ("AVAL", {"AVALU": "Study day"}, "days"),
        ("OS (months)", {}, "months"),
        ("T_D", {}, None),
    ],
)
def test_the_unit_that_belongs_to_a_column(label, others, unit):
    assert read_times(pd.DataFrame({label: [30, 60], **others}), label, [])[1] == unit
