import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from twins import values

import simem
from simem.data.files import BUNDLED

R = json.loads((Path(__file__).parents[1] / "stored" / "survival.json").read_text())


def same(ours, theirs):
    theirs = np.array(theirs, dtype=float)
    np.testing.assert_allclose(np.array(ours, dtype=float), theirs, rtol=0, atol=1e-10)


@pytest.mark.parametrize("group", ["fans", "Maintained", "Nonmaintained"])
def test_kaplan_meier_and_nelson_aalen_agree_with_r(group):
    theirs = R["fans"] if group == "fans" else R["aml"][group]
    source, by = ("dataset:fans", {}) if group == "fans" else ("dataset:aml", {"by": "treatment"})

    def own(frame):
        return frame[frame["group"] == group] if by else frame

    fit = simem.fit_kaplan_meier(source, **by)
    curve, risk = own(fit.survival(theirs["time"])), own(fit.risk_table())
    for name in ("time", "at_risk", "failures", "censored"):
        same(risk[name], theirs[name])
    for column, name in zip(
        ("estimate", "se", "lower", "upper"), ("survival", "se", "lower", "upper")
    ):
        same(curve[column], theirs[name])
    median = fit.summary().set_index("parameter").loc[f"median[{group}]" if by else "median"]
    same(median[["estimate", "lower", "upper"]], theirs["median"])
    table = simem.fit_nelson_aalen(source, at=theirs["time"], **by).summary()
    table = table[table["parameter"].str.contains(f"[{group},", regex=False)] if by else table
    same(table["estimate"], theirs["cumhaz"])
    same(table["se"], theirs["cumhaz_se"])


def test_incidence_agrees_with_r():
    frame, theirs = pd.read_csv(BUNDLED / "melanoma.csv"), R["melanoma"]
    frame = pd.DataFrame({"time": np.ceil(frame["time"] / 100), "cause": frame["outcome"]})
    ours = simem.fit_incidence(frame).cumulative_incidence(theirs["time"])
    positive = ours["estimate"].to_numpy() > 0
    for column in ("estimate", "se", "lower", "upper"):
        rows = positive if column in ("lower", "upper") else slice(None)
        same(ours[column][rows], np.array(theirs[column], dtype=float).T.ravel()[rows])


def test_kaplan_meier_by_hand():
    frame = pd.DataFrame({"time": [4, 6, 6, 8, 9, 10, 13], "event": [1, 1, 1, 0, 1, 1, 1]})
    curve = simem.fit_kaplan_meier(frame).survival([4, 6, 8, 9, 10, 13])
    assert curve["estimate"].tolist() == approx([6 / 7, 4 / 7, 4 / 7, 8 / 21, 4 / 21, 0])


@pytest.mark.parametrize("events", [[0, 1, 1], [1, 0, 1]])
def test_a_failure_precedes_a_censoring_at_its_time(events):
    fit = simem.fit_kaplan_meier(pd.DataFrame({"time": [1, 1, 2], "event": events}))
    assert fit["survival[1]"] == 1 - 1 / 3


@pytest.mark.parametrize("at", [[6], [1, 6], [6, 2.5, 0], [1, 2, 3, 4, 5, 6]])
def test_incidence_ignores_which_times_are_asked_for(at):
    frame = pd.DataFrame({"time": range(1, 7), "cause": [0, 1, 1, 2, 2, 0]})
    assert simem.fit_incidence(frame, at=at)["incidence[2,6]"] == approx(0.4)


def test_a_failure_in_the_first_row_and_at_time_zero_counts():
    frame = pd.DataFrame({"time": [0, 1, 2, 3], "cause": [2, 1, 0, 1]})
    assert simem.fit_incidence(frame, at=[0])["incidence[2,0]"] == 0.25
    assert simem.fit_kaplan_meier(frame, at=[0])["survival[0]"] == 0.75


def test_all_censored():
    frame = pd.DataFrame({"time": [1, 2, 3], "cause": [0, 0, 0]})
    assert simem.fit_kaplan_meier(frame, at=[3])["survival[3]"] == 1
    assert simem.fit_incidence(frame, at=[3])["incidence[1,3]"] == 0


def test_an_unknown_cause_is_a_failure():
    frame = pd.DataFrame({"time": [1, 2, 3, 4], "cause": ["1", "?", "2", "0"]})
    assert simem.fit_kaplan_meier(frame)["survival[2]"] == approx(0.5)
    fit = simem.fit_incidence(frame, at=[4])
    assert list(values(fit).values()) == approx([0.25, 0.25, 0.25])
    assert "lower bound" in fit.diagnosis.message


@pytest.mark.parametrize("model", ["kaplan_meier", "nelson_aalen", "incidence"])
def test_counts_are_weights(model):
    frame = pd.DataFrame(
        {"time": [1, 2, 2, 3, 4], "cause": [1, 2, 0, 1, 0], "count": [2, 3, 1, 0, 4]}
    )
    units = frame.loc[frame.index.repeat(frame["count"])].drop(columns="count")
    one, two = (getattr(simem, f"fit_{model}")(f).summary() for f in (frame, units))
    pd.testing.assert_frame_equal(one, two)


def test_a_million_rows_give_the_binomial_error():
    n = 10**6
    frame = pd.DataFrame({"time": np.arange(1, n + 1), "cause": np.arange(n) % 2 + 1})
    half = simem.fit_kaplan_meier(frame).survival([n // 2]).iloc[0]
    quarter = simem.fit_incidence(frame).cumulative_incidence([n // 2]).iloc[0]
    assert half["se"] == approx((0.25 / n) ** 0.5)
    assert quarter["se"] == approx((0.25 * 0.75 / n) ** 0.5)
    assert half["lower"] < 0.5 < half["upper"]


def test_many_tied_rows_give_the_curve_of_their_counts():
    rng = np.random.default_rng(1)
    time = rng.choice([-0.0, 0.0, 5e-324, 0.5, 1.0, 2.0, 3.5, 1e300], 5000)
    rows = pd.DataFrame({"time": time, "event": rng.integers(0, 2, 5000)})
    counted = rows.value_counts().reset_index()
    long, short = simem.fit_kaplan_meier(rows), simem.fit_kaplan_meier(counted)
    assert len(counted) < 20
    pd.testing.assert_frame_equal(long.summary(), short.summary())
    pd.testing.assert_frame_equal(long.risk_table(), short.risk_table())


def test_a_long_curve_has_the_same_names_as_a_short_one():
    times = np.unique([*np.exp(np.random.default_rng(1).uniform(-25, 40, 12_000)), *range(50)])
    names = simem.fit_kaplan_meier({"time": times}).summary()["parameter"].tolist()
    assert names[1:] == [f"survival[{repr(time).removesuffix('.0')}]" for time in times.tolist()]
