import numpy as np
import pandas as pd
import pytest

import jaxcal
from experiments.reconstruction import STYLES, draw_figure, error_of, log_hazard_ratio
from jaxcal import CalibrationWarning, InputError, reconstruct
from jaxcal.inputs.published.curves.reconstruction import rebuilt_curve

pytestmark = pytest.mark.filterwarnings("error")

# Ten patients: events at 1, 3, 3, 7 and 9; censored once in 4 to 6, once in 7 to 8, and at 12.
POINTS = [(0, 1), (1, 0.9), (3, 0.7), (7, 0.7 * 5 / 6), (9, 0.7 * 5 / 6 * 3 / 4), (12, 0.4375)]
CURVE = pd.DataFrame(POINTS, columns=["TIME", "SURVIVAL"]).assign(ARM="B")
AT_RISK = pd.DataFrame({"ARM": "B", "TIME": [0, 4, 6, 8, 12], "AT_RISK": [10, 7, 6, 4, 3]})


@pytest.fixture(scope="module")
def figure():
    return draw_figure(np.random.default_rng(3), 400, "drops")


def count_at_risk(patients, table):
    rows = zip(table["ARM"], table["TIME"], strict=True)
    return [((patients["ARM"] == arm) & (patients["TIME"] >= time)).sum() for arm, time in rows]


def test_exact_points_give_back_the_events():
    patients = reconstruct(CURVE, AT_RISK)
    assert list(patients) == ["TIME", "EVENT", "ARM"]
    assert list(patients["TIME"][patients["EVENT"] == 1]) == [1, 3, 3, 7, 9]
    assert count_at_risk(patients, AT_RISK) == list(AT_RISK["AT_RISK"])
    assert patients.attrs["fit"]["B"]["largest_gap"] < 1e-12


def test_the_cox_fit_that_judges_it_agrees_with_r():
    tied = {"TIME": [3, 3, 7, 9, 3, 3, 5, 8], "EVENT": 1, "ARM": list("BBBBCCCC")}
    assert np.exp(log_hazard_ratio(pd.DataFrame(tied))[0]) == pytest.approx(0.678054, abs=1e-6)


@pytest.mark.parametrize("style", STYLES)
def test_the_hazard_ratio_of_simulated_figures_is_recovered(style):
    random = np.random.default_rng(7)
    figures = [draw_figure(random, size, style) for size in (120, 120, 160, 240, 400, 600)]
    errors = np.abs([error_of(figure, "at risk") for figure in figures])
    assert errors.mean() < 0.02
    assert errors.max() < 0.06


@pytest.mark.parametrize("change", [0, -4, 3])
def test_numbers_at_risk_and_totals_are_met_exactly(figure, change):
    totals = {arm: count + change for arm, count in figure.events.items()}
    patients = reconstruct(figure.curve, figure.at_risk, totals)
    assert patients.groupby("ARM")["EVENT"].sum().to_dict() == totals
    assert count_at_risk(patients, figure.at_risk) == list(figure.at_risk["AT_RISK"])
    assert patients["TIME"].min() >= 0


def test_events_at_scheduled_visits_stay_there():
    time = np.repeat([2.0, 4, 6, 8, 10], [30, 25, 20, 10, 15])
    survival = rebuilt_curve(pd.DataFrame({"TIME": time, "EVENT": time < 10}))
    curve = pd.DataFrame(survival._asdict()).drop_duplicates("time", keep="last")
    at_risk = pd.DataFrame({"TIME": [0, 4, 8], "AT_RISK": [100, 70, 25]})
    assert list(reconstruct(curve, at_risk)["TIME"]) == list(time)


def test_a_curve_that_reaches_zero_ends_with_an_event():
    curve = pd.DataFrame({"TIME": [0, 1, 2, 5], "SURVIVAL": [100, 75, 50, 0]})
    patients = reconstruct(curve, pd.DataFrame({"TIME": [0, 3, 6, 9], "N": [4, 1, 0, 0]}))
    assert list(patients["EVENT"]) == [1, 1, 0, 1]
    assert patients["TIME"].max() == 5


def test_a_starting_number_alone_is_enough_with_a_warning(figure):
    with pytest.warns(CalibrationWarning, match="only its starting number") as caught:
        patients = reconstruct(figure.curve, {"B": 200, "C": 200}, figure.events)
    assert len(caught) == 2
    assert patients.groupby("ARM")["EVENT"].sum().to_dict() == figure.events
    assert log_hazard_ratio(patients)[1] == pytest.approx(
        log_hazard_ratio(figure.patients)[1], 0.02
    )
    assert all(fit["mean_gap"] < 0.002 for fit in patients.attrs["fit"].values())
    with pytest.warns(CalibrationWarning, match="intervals too narrow"):
        assert len(reconstruct(CURVE, 10)) == 10


def test_a_stray_click_is_pointed_out_and_does_little_harm(figure):
    stray = pd.DataFrame({"ARM": ["B"], "TIME": [8.0], "SURVIVAL": [0.3]})
    with pytest.warns(CalibrationWarning, match="'B' misses a point .* at time 8, .* 6 to 12"):
        patients = reconstruct(pd.concat([figure.curve, stray]), figure.at_risk)
    assert log_hazard_ratio(patients) == pytest.approx(log_hazard_ratio(figure.patients), abs=0.03)


def test_two_arms_without_labels_are_refused(figure):
    with pytest.raises(InputError, match="not on one falling line"):
        reconstruct(figure.curve.drop(columns="ARM"), 400)


def test_one_tall_drop_is_not_taken_for_many_events():
    curve = pd.DataFrame({"TIME": [0, 1, 2, 9], "SURVIVAL": [1, 0.95, 0.9, 0]})
    patients = reconstruct(curve, pd.DataFrame({"TIME": [0, 5, 10], "AT_RISK": [20, 13, 0]}))
    assert list(patients["TIME"][patients["EVENT"] == 1]) == [1, 2, 9]


def test_a_curve_in_other_units_is_noticed(figure):
    with pytest.raises(InputError, match="between times 0 and 6"):
        reconstruct(figure.curve.assign(TIME=figure.curve["TIME"] / 12), figure.at_risk)
    with pytest.warns(CalibrationWarning, match="same unit of time"):
        reconstruct(CURVE.assign(TIME=CURVE["TIME"] * 30), AT_RISK)


def csv(points, separator=",", scale=1):
    return "".join(f"{time}{separator}{scale * survival:.6f}\n" for time, survival in points)


@pytest.mark.parametrize(
    "text",
    [
        csv(POINTS, ", "),
        csv(POINTS[::-1], "\t", 100),
        csv(POINTS, "; ").replace(".", ","),
        "x,Curve1\n" + csv(POINTS),
        "Time (months),Overall survival (%)\n" + csv(POINTS, scale=100).replace("\n", "%\n"),
        "B,\nX,Y\n" + csv(POINTS),
        "".join(f"B,{line}\n" for line in csv(POINTS).splitlines()),
    ],
)
def test_what_digitisers_export_reads_alike(save, text):
    expected = reconstruct(CURVE, AT_RISK)
    pd.testing.assert_frame_equal(reconstruct(save(text), AT_RISK), expected, atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Months,0,4,6,8,12\nB,10,7,6,4,3\n",
        "Number at risk\t0\t4\t6\t8\t12\nB\t10 (0)\t7 (0)\t6 (1)\t4 (2)\t3 (2)\n",
        "time,B,C\n0,10,20\n4,7,9\n6,6,\n8,4,\n12,3,\n",
        "0,10\n4,7\n6,6\n8,4\n12,3\n",
        "group,trisk,n.risk\nb,12,3\nb,0,10\nb,4,7\nb,6,6\nb,8,4\n",
    ],
)
def test_numbers_at_risk_read_alike_in_any_layout(save, text):
    assert list(reconstruct(CURVE, save(text))["TIME"]) == list(reconstruct(CURVE, AT_RISK)["TIME"])


def test_a_file_for_each_arm_is_known_by_its_name(figure, save):
    expected = reconstruct(figure.curve, figure.at_risk)
    texts = {
        arm: rows[["TIME", "SURVIVAL"]].to_csv(header=False, index=False)
        for arm, rows in figure.curve.groupby("ARM")
    }
    files = {arm: save(text, f"os_{arm.lower()}.csv") for arm, text in texts.items()}
    for curve in (files, list(files.values())):
        pd.testing.assert_frame_equal(reconstruct(curve, figure.at_risk), expected)
    with pytest.raises(InputError, match=r"'first'.* the arms 'B' and 'C'"):
        reconstruct([save(texts["B"], "first.csv"), files["C"]], figure.at_risk)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at_risk": AT_RISK.assign(AT_RISK=[10, 7, 8, 4, 3])}, "7 to 8 between times 4 and 6"),
        ({"at_risk": AT_RISK.assign(AT_RISK=[100, 70, 60, 59, 3])}, "interval from 6 to 8"),
        ({"at_risk": AT_RISK.assign(AT_RISK=[10, 7, 0, 0, 0])}, "nobody is at risk from time 6"),
        ({"at_risk": AT_RISK[1:]}, "must start at time 0"),
        ({"at_risk": AT_RISK.assign(ARM="C")}, "has the arms 'C'"),
        ({"at_risk": 10**9}, "past the limit"),
        ({"at_risk": 10.5}, "whole numbers"),
        ({"at_risk": None}, "whole numbers"),
        ({"at_risk": CURVE, "curve": AT_RISK}, "never above|whole numbers"),
        ({"events": 11}, "cannot have 11 events"),
        ({"events": 1}, "total of 1 event would miss .* interval from"),
        ({"events": {"A": 5}}, "'A', which has no curve"),
        ({"curve": CURVE.assign(SURVIVAL=1 - CURVE["SURVIVAL"])}, "cumulative incidence"),
        ({"curve": CURVE.assign(SURVIVAL=CURVE["SURVIVAL"] * 1.2)}, "outside the axes"),
        ({"curve": CURVE.assign(SURVIVAL=[1, 0.9, "x", 0.5, 0.4, 0.4])}, "'x' in row 2"),
        ({"curve": CURVE[:1]}, "two points or more"),
    ],
)
def test_contradictions_and_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        reconstruct(**{"curve": CURVE, "at_risk": AT_RISK} | changes)


def test_the_plot_draws_each_arms_points_and_curve(figure):
    from matplotlib.figure import Figure

    patients = reconstruct(figure.curve, figure.at_risk)
    ax = jaxcal.plots.reconstruction(patients, figure.curve, ax=Figure().subplots())
    assert [len(dots.get_offsets()) for dots in ax.collections] == list(
        figure.curve.groupby("ARM").size()
    )
    ends = figure.curve.groupby("ARM")["SURVIVAL"].last()
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx(list(ends), abs=0.03)


def rebuild(reference, trial):
    folder = reference / "curves"
    patients = reconstruct(folder / f"{trial}_curve.csv", folder / f"{trial}_at_risk.csv")
    table = pd.read_csv(folder / f"{trial}_at_risk.csv").set_axis(["ARM", "TIME", "N"], axis=1)
    assert count_at_risk(patients, table) == list(table["N"])
    return patients, [rebuilt_curve(rows) for _, rows in patients.groupby("ARM", sort=False)]


def ratio_and_limits(patients, arm):
    effect, se = log_hazard_ratio(patients, arm)
    return np.exp(effect + np.array([0, -1.96, 1.96]) * se)


def test_the_figures_of_bonner_2006_are_recovered(reference):
    patients, curves = rebuild(reference, "bonner2006")
    assert ratio_and_limits(patients, "RT+cetuximab") == pytest.approx([0.68, 0.52, 0.89], abs=0.04)
    medians = [curve.time[curve.survival <= 0.5][0] for curve in curves]
    assert medians == pytest.approx([14.9, 24.4], abs=0.5)


def test_the_figures_of_keynote_189_are_recovered(reference):
    patients, curves = rebuild(reference, "keynote189")
    assert ratio_and_limits(patients, "pembrolizumab") == pytest.approx(
        [0.49, 0.38, 0.64], abs=0.01
    )
    assert [curve.before(12) for curve in curves] == pytest.approx([0.692, 0.494], abs=0.002)


@pytest.mark.parametrize(
    ("curve", "at_risk", "columns"),
    [
        ("Checkmate_067_S3A_Nivolumab.csv", "Checkmate_067_At_Risk.csv", ["trisk", "nrisk"]),
        ("survhe_survival.txt", "survhe_nrisk.txt", ["time", "nrisk"]),
    ],
)
def test_other_packages_layouts_meet_their_numbers_at_risk(reference, curve, at_risk, columns):
    patients = reconstruct(reference / "curves" / curve, reference / "curves" / at_risk)
    times, counts = jaxcal.read_table(reference / "curves" / at_risk)[columns].to_numpy().T
    assert [(patients["TIME"] >= time).sum() for time in times] == list(counts)
    assert all(fit["largest_gap"] < 0.015 for fit in patients.attrs["fit"].values())
