"""Which rows of a summary make the target."""

import pytest

from jaxcal import InputError
from jaxcal.display import sort_remarks
from jaxcal.inputs.published.summaries import read_summary

TWO_ARMS = "ARM,N,X_MEAN / B,100,64 / C,100,58"
COMBINED = "ARM,N,X_MEAN / Combined,100,55 / Monotherapy,100,61"


@pytest.fixture
def read(save):
    return lambda text, **options: read_summary(save(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    ("text", "arm", "values", "size", "note"),
    [
        (TWO_ARMS, "b", [64], 100, "the row of the comparator's arm"),
        (TWO_ARMS + " / Total,200,61", "B", [64], 100, "the row of the comparator's arm"),
        (TWO_ARMS, "D", [61], 200, "no row has figures for its arm 'D'"),
        (TWO_ARMS, "", [61], 200, "does not name its arm"),
        ("ARM,N,X_MEAN / B,100, / Total,200,61", "B", [61], 200, "comparator is line 3"),
        ("ARM,N,X_MEAN,Y_MEAN / B,9,64, / Total,20,61,5", "B", [64, 5], 9, "lacks 'Y_MEAN'"),
        (COMBINED, None, [58], 200, "'Combined' is taken for an arm"),
        (COMBINED, "combined", [55], 100, "the row of the comparator's arm"),
        ("ARM,N,X_MEAN / Combined,200,55 / Alone,100,61", None, [57], 300, "for an arm"),
        ("ARM,N,X_MEAN / ALL,50,40 / AML,50,60 / CML,50,50", None, [50], 150, "for an arm"),
        (TWO_ARMS + " / Pooled,200,61.1", None, [61.1], 200, "taken for the total"),
        (TWO_ARMS + " / Combined,200,61 / D,200,51", None, [56], 400, "a subtotal"),
        ("ARM,N,X_MEAN / Combined,5,1 / B,5,3 / Total,10,2", None, [2], 10, "for an arm"),
        ("ARM,N,MALE_N,MALE_PROP / B,100,20,0.2 / C,100,60,0.6", None, [0.4], 200, "denominator"),
        ("N,MALE_N,MALE_COUNT / 100,20,20", None, [0.2], 100, "is no denominator"),
        ("ARM,N,MALE_N,MALE_PROP / B,100,30,0.2 / C,100,90,0.6", None, [0.5], 200, "going by"),
        ("ARM,N,X_MEAN / B,100,61.2 / C,100,63.4 / Total,200,62.4", None, [62.4], 200, ""),
    ],
)
def test_the_population(read, text, arm, values, size, note):
    summary = read(text, arm=arm)
    assert [statistic.value for statistic in summary.statistics] == pytest.approx(values)
    cautions, notes = sort_remarks(summary.notes)
    assert (summary.size, cautions) == (size, ())
    assert note in " ".join(notes)


@pytest.mark.parametrize(
    ("text", "value", "caution"),
    [
        (
            "ARM,N,X_MEAN / B,9,61 / C,9,63 / Total,18,66",
            66,
            "(66) is used, but the arms' (61, 63)",
        ),
        ("ARM,N,X_COUNT / B,50,5 / C,50,15 / Total,100,30", 0.3, "cannot give it"),
        ("ARM,X_MEDIAN / B,3 / C,4 / Overall,8", 8, "cannot give it"),
        (TWO_ARMS + " / Combined,200,71", 66, "If it is the total, label it Total"),
        ("studyc,ARM,N,X_MEAN / S,B,5,1 / T,C,5,3", 2, "column 'studyc' ('S' and 'T')"),
        ("paper,N,X_MEAN / S,5,1 / T,5,3", 2, "column 'paper'"),
    ],
)
def test_cautions(read, text, value, caution):
    summary = read(text, match="X")
    assert summary.statistics[0].value == pytest.approx(value)
    assert caution in sort_remarks(summary.notes)[0][0]


def test_an_arm_does_not_hide_a_second_study(read):
    with pytest.raises(InputError, match="several studies"):
        read("STUDY,ARM,N,X_MEAN / S,B,5,1 / T,C,5,3", arm="B")


def test_the_rows_are_described(read):
    assert read(TWO_ARMS).rows == "lines 2 and 3 ('B' and 'C'), pooled"
    assert read(TWO_ARMS, arm="C").rows == "line 3 ('C')"
