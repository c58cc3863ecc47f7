"""A comparison from a Table 1 and a published effect."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcal
from jaxcal.cli.main import main
from jaxcal.report.repeat import shell_command

TRIAL = jaxcal.example()
TABLE = TRIAL.article["table1"]
SURVIVAL = {"time": "TIME", "event": "EVENT"}
OUTCOMES = {
    "OR": ({"outcome": "RESPONSE"}, "response"),
    "HR": (SURVIVAL, "survival"),
}


def anchored(comparator, target=TRIAL.summary, **options):
    return jaxcal.compare(TRIAL.patients, target, control="C", comparator=comparator, **options)


def test_a_table_1_gives_the_weights_of_its_wide_layout():
    printed = TABLE.set_index("Characteristic")
    wide = {"ARM": ["B", "C"], "N": 300}
    for row, names in zip(
        printed.dropna().index,
        [
            ("AGE_MEAN", "AGE_SD"),
            ("SEX_MALE_COUNT",),
            (),
            ("SMOKER_COUNT",),
            ("SEVERITY_MEAN", "SEVERITY_SD"),
        ],
        strict=True,
    ):
        figures = printed.loc[row].str.extract(r"(\S+) \((\S+)\)").astype(float)
        wide |= {name: figures[place].tolist() for place, name in enumerate(names)}
    fit = jaxcal.calibrate(TRIAL.patients, TABLE)
    assert fit.weights == pytest.approx(
        jaxcal.calibrate(TRIAL.patients, pd.DataFrame(wide)).weights
    )
    assert any("'Age, years, mean (SD)' is AGE_MEAN, AGE_SD" in note for note in fit.notes)
    assert fit.warnings == ()


@pytest.fixture
def bands():
    labels = ["Years of age, n (%)", "<55", "55–64", "≥65"]
    cells = [None, "40 (20)", "90 (45)", "70 (35)"]
    return {
        "target": pd.DataFrame({"Characteristic": labels, "B (N=200)": cells}),
        "rename": {"Years of age": "AGE"},
    }


def test_bands_are_met(bands):
    weights = jaxcal.calibrate(TRIAL.patients, **bands).weights
    shares = np.bincount(np.digitize(TRIAL.patients["AGE"], [55, 65]), weights)
    assert shares == pytest.approx([0.2, 0.45, 0.35])


def test_bands_shape_the_population_of_an_outcome_model(bands):
    patients = TRIAL.patients.assign(Y=TRIAL.patients["AGE"])
    options = {"outcome": "Y", "treatment": "A", **bands}
    weighted = jaxcal.compare(patients, **options).estimate
    assert weighted > patients["AGE"].mean() + 2
    predicted = jaxcal.compare(patients, method="g-computation", **options).estimate
    assert predicted == pytest.approx(weighted, abs=0.7)


@pytest.mark.parametrize("measure", OUTCOMES)
def test_a_published_effect_gives_what_the_outcomes_behind_it_give(measure):
    options, name = OUTCOMES[measure]
    full = anchored(TRIAL.comparators[name], interval="two-step", **options)
    row = full.to_frame().iloc[-1]
    effect = pd.DataFrame([row[["estimate", "lower", "upper"]]])
    result = anchored(effect, comparator_arm="B", interval="two-step", **options)
    pd.testing.assert_frame_equal(result.to_frame(), full.to_frame())
    assert any(f"the {measure} of B against C" in note for note in result.notes)
    assert set(result.arms["weighting"]) == {"unadjusted", "adjusted"}

    ours, theirs = (jaxcal.study_like(one)["scenario"][0] for one in (result, full))
    assert ours["comparator_effect"] == pytest.approx(theirs["comparator_effect"], abs=0.08)
    assert ours["comparator_n"] == pytest.approx(600, rel=0.25)


@pytest.mark.parametrize(
    "options", [{}, {"borrowed_controls": True, "control": "C"}, {"treatment": "A"}]
)
def test_a_published_effect_needs_a_common_control(options):
    patients = TRIAL.patients if options else TRIAL.patients.drop(columns="ARM")
    with pytest.raises(jaxcal.InputError, match="only an anchored comparison"):
        jaxcal.compare(patients, TABLE, comparator="0.76 (0.60 to 0.95)", **SURVIVAL, **options)


def test_the_report_of_an_article_states_the_direction_and_can_be_repeated(save, capsys):
    TRIAL.save(".")
    table = save(TABLE.replace("Smoker, n (%)", "Smokes, n (%)").to_csv(index=False))
    with pytest.warns(jaxcal.CalibrationWarning, match="not symmetric"):
        result = jaxcal.compare(
            "patients.csv",
            table,
            outcome="RESPONSE",
            control="C",
            comparator="1.90 (1.10 to 2.20)",
            rename={"Smokes, n (%)": "SMOKER", "Severity score": "SEVERITY"},
            match="AGE,SEX,Smokes,SEVERITY_MEAN",
            interval="two-step",
        )
    jaxcal.write_report(result, "report.html", methods=["entropy"])
    page = Path("report.html").read_text("utf-8")
    assert "published OR of the comparator against C, 1.9 (95% interval 1.1 to 2.2)" in page
    assert "not symmetric" in page
    assert "is SMOKER_COUNT" in page

    words = shlex.split(shell_command(result).replace("\\\n", ""))[1:]
    assert main([*words, "--rename", "Age=AGE", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(result.estimate)
