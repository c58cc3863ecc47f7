import numpy as np
import pandas as pd
import pytest

from jaxcal import InputError
from jaxcal.inputs.published.summaries import read_summary


@pytest.fixture
def read(save):
    return lambda text, match=None: read_summary(save(text.replace(" / ", "\n")), match)


def values(summary):
    return {statistic.column: statistic.value for statistic in summary.statistics}


def test_every_kind_of_statistic(read):
    summary = read(
        "N,Age Mean,age.sd,AGE_MIN,AGE_P2.5,AGE_Q1,AGE_MEDIAN,AGE_Q75,AGE_MAX,N_PR_THER_MEDIAN,"
        "SEX_MALE_COUNT,ECOG0_PROP / 200,50,8,18,30,44,49,56,80,2,50,1"
    )
    assert [statistic[1:] for statistic in summary.statistics] == [
        ("Age", "mean", 50, None),
        ("age", "sd", 8, None),
        ("AGE", "minimum", 18, None),
        ("AGE", "quantile", 30, 0.025),
        ("AGE", "quantile", 44, 0.25),
        ("AGE", "quantile", 49, 0.5),
        ("AGE", "quantile", 56, 0.75),
        ("AGE", "maximum", 80, None),
        ("N_PR_THER", "quantile", 2, 0.5),
        ("SEX_MALE", "proportion", 0.25, None),
        ("ECOG0", "proportion", 1, None),
    ]
    assert (summary.size, summary.notes) == (200, ())


@pytest.mark.parametrize("labelled", [True, False])
def test_pooled_arms_equal_the_pooled_patients(labelled):
    random = np.random.default_rng(0)
    arms = [random.normal(mean, 5, size) for mean, size in [(50, 30), (58, 11), (40, 7)]]

    def describe(ages):
        return {
            "AGE_MEAN": ages.mean(),
            "AGE_SD": ages.std(ddof=1),
            "AGE_MIN": ages.min(),
            "AGE_MAX": ages.max(),
            "OLD_PROP": (ages > 52).mean(),
        }

    table = pd.DataFrame([{"N": len(ages), **describe(ages)} for ages in arms])
    summary = read_summary(table.assign(ARM=list("ABC")) if labelled else table)
    assert values(summary) == pytest.approx(describe(np.concatenate(arms)))
    assert summary.size == 48


@pytest.mark.parametrize(
    ("text", "expected", "size", "note"),
    [
        ("ARM,N,X_MEAN / A,10,1 / B,30,5 / Overall,40,3.9", {"X_MEAN": 3.9}, 40, ""),
        ("ARM,N,X_MEAN / A,10,1 / B,30,5 / total,,", {"X_MEAN": 4}, 40, "pooled"),
        ("ARM,N,X_MEAN / A,10,1 / B,30,5 / Total,40,", {"X_MEAN": 4}, 40, "pooled"),
        ("ARM,N,X_COUNT / A,10, / B,30, / Total,,10", {"X_COUNT": 0.25}, 40, ""),
        ("STUDY,ARM,N,X_MEAN / S,Total,9,2 / S,A", {"X_MEAN": 2}, 9, "absent"),
        ("ARM,N,X_MEAN / A,10,1 / B,,", {"X_MEAN": 1}, 10, "no figures in line 3"),
        ("ARM,N,X_MEDIAN / A,10,1 / B,30,5", {"X_MEDIAN": 4}, 40, "cannot be pooled exactly"),
        ("ARM,N,X_PROP / A,7,1 / B,13,100%", {"X_PROP": 1}, 20, "pooled"),
        ("N,X_PROP,X_COUNT / 10,0.9,2", {"X_COUNT": 0.2}, 10, "the count is used"),
        ("X_COUNT,X_PROP / 2,0.3", {"X_PROP": 0.3}, None, ""),
        ("ARM,N,X_COUNT,X_PROP / A,10,2, / B,10,,0.4", {"X_COUNT": 0.3}, 20, "pooled"),
        ("X_PROP / 49%", {"X_PROP": 0.49}, None, ""),
        ("X_PROP;Y_PROP / 49,5 %;0", {"X_PROP": 0.495, "Y_PROP": 0}, None, ""),
        ("N,SEX_MALE_COUNT,SEX_MISSING / 12,5,2", {"SEX_MALE_COUNT": 0.5}, 12, "SEX_MISSING"),
        ("ARM,N,X_MEAN,X_N / A,30,1,10 / B,30,5,30", {"X_MEAN": 4}, 60, "X_N"),
    ],
)
def test_conventions(read, text, expected, size, note):
    summary = read(text)
    assert values(summary) == pytest.approx(expected)
    assert summary.size == size
    assert note in " ".join(summary.notes) if note else not summary.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N,X_PROP / 100,49", r"'49' in line 2\. For a percentage write 0\.49 or 49%"),
        ("N,X_PROP / 100,120%", "proportions from 0 to 1"),
        ("N,X_COUNT / 100,0.49", "whole numbers"),
        ("N,X_COUNT / 100,101", "at most N"),
        ("N,X_MEAN / 0,1", "'N' must hold whole numbers, 1 or more"),
        ("X_COUNT / 5", "needs the number of patients.*X_PROP"),
        ("X_MEAN,X_SD / 5,-1", "not negative"),
        ("N,X_MEAN / 9,51 (3.2)", r"'51 \(3\.2\)' in line 2"),
        ("N,X_SD / 9,1", "only together with its mean"),
        ("N,X_MEAN,X_MAEN / 9,1,2", "column 'X_MAEN'.*--match X_MEAN"),
        ("N,X_MEAN,Y_N / 9,1,2", "column 'Y_N'"),
        ("Variable,Value / Age,51", "no column that names a statistic"),
        ("N,X_MEAN / 9,", "'X_MEAN' is empty"),
        ("N,X_MEAN,Y_MEAN / 5,1,NR", "'Y_MEAN' is empty"),
        ("ARM,X_MEAN / A,1 / B,2", "N is missing in lines 2 and 3"),
        ("ARM,N,X_MEAN / A,5,1 / B,5,", "'X_MEAN' is missing in line 3"),
        ("ARM,N,X_MEAN / A,5,1 / Total,20,", "do not add up"),
        ("ARM,N,X_MEAN / A,5,1 / a,5,2", "more than one row for 'A'"),
        ("N,X_MEAN / 5,1 / 5,3 / 10,2", "line 4 is the sum of the others"),
        ("STUDY,ARM,N,X_MEAN / S,A,5,1 / T,B,5,2", "several studies: 'S' and 'T'"),
        ("X_MEDIAN,X_P50 / 1,2", "different values"),
        ("X_Q1,X_Q3 / 5,2", r"'X_Q1' \(5\) cannot be above 'X_Q3'"),
        ("X_MEAN,X_MAX / 5,2", "cannot be above 'X_MAX'"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(text)


def test_match_leaves_the_other_columns_unread(read):
    text = "N,AGE_MEAN,AGE_SD,SEX_MALE_PROP,BMI_MEAN,Remarks,Z_MEAN / 10,50,5,0.5,high,none,"
    assert values(read(text, " age.mean, ")) == {"AGE_MEAN": 50}
    assert list(values(read(text, ["sex", "Age"]))) == ["AGE_MEAN", "AGE_SD", "SEX_MALE_PROP"]
    for match, message in [
        ("age_maen", "Did you mean 'AGE_MEAN'"),
        ("AGE_SD", "Match AGE_MEAN too"),
        ("Z_MEAN", "is empty"),
        ([], "is empty"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, match)


def test_the_layout_of_tsd18(read):
    text = "age.mean,N.male,prop.male,y.A.sum,N.A,y.C.bar,N.C / 50,10,0.25,3,15,0.2,25"
    summary = read(text, "AGE_MEAN,n.male")
    assert [statistic[1:4] for statistic in summary.statistics] == [
        ("age", "mean", 50),
        ("male", "proportion", 0.25),
    ]
    assert summary.size == 40
    with pytest.raises(InputError, match=r"'y\.A\.sum'.*--match age\.mean"):
        read(text)
