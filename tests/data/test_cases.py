"""Ordinary files that are easy to misread. The right values are from R's survival 3.5.3."""

import datetime
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import simem

CASES = Path(__file__).parents[1] / "stored" / "cases"
TRIAL = pd.read_csv(CASES / "trial.csv")
FLAGGED = pd.read_csv(CASES / "censored_flag.csv")
PLAIN = pd.DataFrame({"time": FLAGGED["time"], "event": 1 - FLAGGED["censored"]})
WEIBULL = approx([1.547182, 35.21468], rel=1e-6)


def estimates(fit):
    return fit.summary()["estimate"].tolist()


def weibull(data, **options):
    return estimates(simem.fit_parametric(data, **options))[:2]


def regress(terms, data=TRIAL, **options):
    return simem.fit_regression(data, formula=f"log(time) ~ {terms}", **options)


def median_life(fit, **covariates):
    return fit.predict(covariates)["life"][1]


@pytest.mark.parametrize("name", ["center", "scale", "lag", "cr", "cc", "exp", "C", "I", "np"])
@pytest.mark.parametrize("term", ["C({})", "{}", "factor({})"])
def test_a_column_wins_over_a_function_of_its_name(name, term):
    fit = regress(f"dose + {term.format(name)}", TRIAL.rename(columns={"center": name}))
    assert estimates(fit)[1:] == approx([0.1218650, -1.0764362, 0.4691377, 0.2146492], abs=1e-6)
    assert fit.summary()["parameter"][2] == f"coef[{term.format(name)}[T.B]]"


def test_a_name_may_be_both_a_column_and_a_called_function():
    frame = TRIAL.assign(scale=TRIAL["load"], exp=TRIAL["dose"])
    fit = regress("center(scale) + exp + exp(exp / 8) + center", frame)
    other = regress("load + dose + np.exp(dose / 8) + center")
    assert estimates(fit)[1:] == approx(estimates(other)[1:])


@pytest.mark.parametrize("left", ["log(time)", "log10(time)", "log(time / 24) + 3"])
def test_the_likelihood_is_on_the_scale_of_time(left):
    fit = simem.fit_regression(TRIAL, formula=f"{left} ~ dose + C(center)")
    assert [fit.loglik, fit.details["aic"]] == approx([-65.00013, 140.0003], abs=1e-4)
    assert fit.diagnosis.maxima[0]["loglik"] == fit.loglik
    if left == "log(time)":
        assert 10 - 2 * fit.details["loglik_response"] == approx(8.227, abs=1e-3)


def test_a_lognormal_regression_and_a_lognormal_fit_are_equally_likely():
    assert regress("1").loglik == approx(simem.fit_parametric(TRIAL, family="lognormal").loglik)


def test_a_response_that_is_no_time_says_so():
    frame = TRIAL.assign(y=np.log(TRIAL["time"]) - 3)
    assert "do not compare" in simem.fit_regression(frame, formula="y ~ dose").notes[0]


def test_a_categorical_keeps_its_reference_level():
    frame = TRIAL.assign(dose=pd.Categorical(TRIAL["dose"], [8, 4, 2, 1, 99]))
    fit = regress("dose", frame)
    assert estimates(fit)[1:4] == approx([-0.5944227, -0.6970541, -1.0648860], abs=1e-6)
    assert median_life(fit, dose=2) == approx(np.exp(fit["coef[Intercept]"] - 0.6970541))
    assert estimates(regress("dose", pa.Table.from_pandas(frame))) == approx(estimates(fit))


@pytest.mark.parametrize(
    "term",
    ["I(load - load.mean())", "center(load)", "scale(load)", "I(load / np.std(load))", "load"],
)
def test_prediction_uses_what_the_fit_learnt(term):
    assert median_life(regress(term), load=8) == approx(17.5396, abs=1e-4)


@pytest.mark.parametrize("term", ["I(load.rank())", "np.cumsum(load)"])
def test_a_term_that_depends_on_other_rows_cannot_predict(term):
    with pytest.raises(simem.InputError, match="depends on the other rows"):
        median_life(regress(term), load=8)


@pytest.mark.parametrize(
    ("term", "sigma"),
    [
        ("bs(load, df=4)", 0.6642939),
        ("poly(load, 2)", 0.6908225),
        ("load + I(load^2)", 0.6908225),
        ("cr(load, df=3)", 0.6909905),  # R: ns(load, knots = median(unique(load)))
    ],
)
def test_bases_fit_and_predict(term, sigma):
    fit = regress(term)
    assert fit["sigma"] == approx(sigma, abs=1e-6)
    assert fit.predict(TRIAL)["life"][7] == approx(median_life(fit, load=TRIAL["load"][3]))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("ph.score", "ph.score"),
        ("ph.score", "I(ph.score)"),
        ("ph score", "ph score"),
        ("ph score", "`ph score`"),
        ("pH (raw)", "I(pH (raw) * 1)"),
        ("µ_déjà", "I(µ_déjà)"),
        ("class", "class"),
    ],
)
def test_awkward_names(name, written):
    fit = regress(written, TRIAL.rename(columns={"ph.score": name}))
    assert estimates(fit)[:2] == approx([3.6219259, -0.2504519], abs=1e-6)
    assert median_life(fit, **{name: 0}) == approx(np.exp(3.6219259))


def test_factor_is_c():
    assert estimates(regress("factor(dose)")) == estimates(regress("C(dose)"))


@pytest.mark.parametrize("source", [TRIAL, CASES / "trial.csv"])
def test_booleans(source, cli):
    assert median_life(regress("coated", source), coated=True) == approx(25.0289, abs=1e-4)
    flags = "--formula", "log(time) ~ coated", "--predict", "coated=TRUE"
    assert "25.0289" in cli("fit", "regression", CASES / "trial.csv", *flags).out


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ("load | coated", "several parts"),
        ("load^2", r"write I\(load\*\*2\)"),
        ("offset(load)", "no function 'offset'"),
        ("load + C(one)", "one level only"),
        ("load.nothing()", "cannot work out"),
    ],
)
def test_no_term_is_dropped(terms, said):
    with pytest.raises(simem.InputError, match=said):
        regress(terms, TRIAL.assign(one="a"))


def test_covariates_called_x1_and_x2_are_no_causes():
    fit = simem.fit_parametric(CASES / "trial.csv")
    assert estimates(fit) == estimates(simem.fit_parametric(TRIAL[["time", "event"]]))
    with pytest.raises(simem.InputError, match="--column cause=x1,x2 .* --ignore x1,x2"):
        simem.fit_parametric(TRIAL.query("event == 1"))
    marked = simem.fit_parametric(TRIAL.query("event == 1"), columns={"cause": "x1,x2"})
    assert marked.data["masked"] == len(TRIAL.query("event == 1 and x1 == x2"))


@pytest.mark.parametrize(
    "name", ["entry", "start", "left", "right", "time2", "upper", "AgeAtEntry"]
)
def test_late_entry_is_never_passed_over(name):
    frame = pd.read_csv(CASES / "late_entry.csv").rename(columns={"entry": name})
    if name != "entry":
        with pytest.raises(simem.InputError, match=f"--ignore {name}"):
            simem.fit_kaplan_meier(frame, at=[30])
    row = simem.fit_kaplan_meier(frame, at=[30], columns={"entry": name}).summary().iloc[1]
    assert [row["estimate"], row["se"]] == approx([0.0277778, 0.0424313], abs=1e-7)
    assert simem.fit_kaplan_meier(frame, at=[30], ignore=name)["survival[30]"] == approx(0.4320988)


def advised(cli, *command, choose):
    """Run a command that is refused, then again with the flag that its message offers."""
    status, _, err = cli(*command)
    assert status == 2
    flag = re.search(rf"{choose}('[^']*'|[^\s.;]*)", err)[0]
    found = cli(*command, *shlex.split(flag), "--json").json
    return {row["parameter"]: row["estimate"] for row in found["estimates"]}


@pytest.mark.parametrize("word", ["No failure", "censor", "Right censored", "right-censored"])
def test_words_for_censored(word):
    frame = pd.read_csv(CASES / "censored_word.csv").replace("No failure", word)
    assert simem.fit_kaplan_meier(frame, at=[30])["survival[30]"] == approx(0.4320988)


@pytest.mark.parametrize("word", ["none", "S", "OK", "Still in use", "Lost to follow-up"])
def test_words_that_may_mean_censored_are_asked_about(word, cli, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text((CASES / "censored_word.csv").read_text().replace("No failure", word))
    found = advised(cli, "fit", "kaplan-meier", path, "--at", 30, choose="--censored ")
    assert found["survival[30]"] == approx(0.4320988)
    assert simem.fit_kaplan_meier(path, all_failed=True).data["censored"] == 0


@pytest.mark.parametrize("name", ["censored", "CNSR", "Is censored"])
def test_a_censored_column_means_what_it_says(name):
    assert weibull(FLAGGED.rename(columns={"censored": name})) == WEIBULL
    reasons = FLAGGED["censored"] * np.arange(1, 13)
    assert weibull(FLAGGED.assign(censored=reasons).rename(columns={"censored": name})) == WEIBULL


@pytest.mark.parametrize("name", ["censor", "cens"])
def test_a_censor_column_is_asked_about(name, cli, tmp_path):
    path = tmp_path / "data.csv"
    for frame, role in ((FLAGGED, "censored"), (PLAIN, "event")):
        frame.set_axis(["time", name], axis=1).to_csv(path, index=False)
        found = advised(cli, "fit", "parametric", path, choose=f"--column {role}=")
        assert list(found.values())[:2] == WEIBULL


def test_a_temperature_is_no_time():
    frame = pd.read_csv(CASES / "temperature_as_t.csv")
    for data in (CASES / "temperature_as_t.csv", frame, frame.rename(columns={"T (C)": "T"})):
        with pytest.raises(simem.InputError, match="--column time="):
            weibull(data)
        assert weibull(data, columns={"time": "hours"}) == WEIBULL


def test_a_covariate_called_count_is_no_weight():
    fit = regress("count", CASES / "count_as_covariate.csv")
    assert fit.summary().iloc[1, 1:3].tolist() == approx([-0.01119778, 0.00097160], abs=1e-8)


def test_labels_stay_text(tmp_path):
    fit = simem.fit_kaplan_meier(CASES / "firmware.csv", by="firmware")
    assert [fit[f"median[{label}]"] for label in ("1.1", "1.10", "1.2")] == [8, 21, 38.5]
    assert len(regress("C(firmware)", CASES / "firmware.csv").summary()) == 4
    path = tmp_path / "data.csv"
    path.write_text("time,cause,region\n1,007,NA\n2,1.10,EU\n3,1.1,NA\n4,0,EU\n")
    assert list(simem.fit_incidence(path).data["failures_by_cause"]) == ["1.1", "1.10", "007"]
    assert simem.fit_kaplan_meier(path, by="region")["median[NA]"] == 2


def test_counts_under_another_name(cli):
    found = advised(cli, "fit", "parametric", CASES / "number_in_state.csv", choose="--column ")
    assert list(found.values())[:2] == approx([1.395364, 8978.228], rel=1e-6)


def test_a_comma_in_a_label_is_no_group():
    fit = simem.fit_incidence(CASES / "comma_in_label.csv", at=[38])
    assert dict(zip(fit.summary()["parameter"], estimates(fit))) == approx(
        {
            "incidence[Bearing, inner,38]": 0.2839506,
            "incidence[Bearing, outer,38]": 0.2366255,
            "incidence[Motor,38]": 0.1913580,
        },
        abs=1e-7,
    )


def test_times_that_differ_by_rounding_are_tied():
    row = simem.fit_kaplan_meier(CASES / "near_ties.csv", at=[0.4]).summary().iloc[1]
    assert [row["estimate"], row["se"]] == approx([0.8, 0.1788854])
    for times in ([0.1 + 0.2, 1], np.float32([0.3, 1])):
        assert simem.fit_kaplan_meier({"time": times}, at=[0.3])["survival[0.3]"] == 0.5
    apart = simem.fit_kaplan_meier({"time": [1e-12, 2e-12, 1.7e9, 1.7e9 + 1]})
    assert len(apart.risk_table()) == 4


@pytest.mark.parametrize("header", ["time\n", "Hours to failure\n", ""])
def test_one_column_is_a_list_of_failures(header, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text((CASES / "failures_only.csv").read_text().replace("time\n", header))
    assert weibull(path) == approx([1.688302, 20.00095], rel=1e-6)


DATED = {"columns": {"since": "installed", "until": "removed"}}
DATES = pd.read_csv(CASES / "dates.csv", parse_dates=["installed", "removed"])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y"),
        *("%d%b%Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_dates_in_the_usual_spellings(form, tmp_path):
    DATES.to_csv(tmp_path / "data.csv", index=False, date_format=form)
    assert weibull(tmp_path / "data.csv", **DATED) == WEIBULL


def test_dates_from_frames_and_workbooks(tmp_path):
    DATES.to_excel(tmp_path / "data.xlsx", index=False)
    zoned = DATES.assign(**{c: DATES[c].dt.tz_localize("UTC") for c in ("installed", "removed")})
    days = pl.from_pandas(DATES).with_columns(pl.col("installed", "removed").cast(pl.Date))
    for source in (CASES / "dates.csv", DATES, zoned, days, tmp_path / "data.xlsx"):
        assert weibull(source, **DATED) == WEIBULL


def test_the_b10_life_from_dates():
    row = simem.fit_parametric(DATES, quantiles=0.1, **DATED).summary().iloc[-1]
    assert row["parameter"] == "quantile[0.1]"
    assert row[["estimate", "lower", "upper"]].tolist() == approx([8.223279, 3.205359, 21.09665])


def test_dates_that_are_open_or_reversed():
    frame = pd.DataFrame({"since": ["01/02/2024"] * 2, "until": ["02/04/2024", "03/06/2024"]})
    with pytest.raises(simem.InputError, match="--date-order dmy .* --date-order mdy"):
        simem.fit_kaplan_meier(frame, all_failed=True)
    for order, days in (("dmy", [61, 123]), ("mdy", [33, 64])):
        fit = simem.fit_kaplan_meier(frame, all_failed=True, date_order=order)
        assert fit.risk_table()["time"].tolist() == days
    backwards = DATES.assign(removed=DATES["removed"].where(DATES.index != 4, "2023-01-01"))
    with pytest.raises(simem.InputError, match="Row 5, column 'installed'.* after its 'removed'"):
        weibull(backwards, **DATED)


def test_frames_of_every_kind_give_one_result(tmp_path):
    spans = PLAIN.assign(time=pd.to_timedelta(PLAIN["time"], unit="D"))
    spans.to_csv(tmp_path / "spans.csv", index=False)
    sources = [
        pl.from_pandas(PLAIN),
        pl.from_pandas(PLAIN).lazy(),
        pa.Table.from_pandas(PLAIN),
        pa.RecordBatch.from_pandas(PLAIN),
        {name: column.to_numpy() for name, column in PLAIN.items()},
        PLAIN.convert_dtypes().astype({"event": "boolean"}),
        PLAIN.convert_dtypes(dtype_backend="pyarrow"),
        spans,
        pl.from_pandas(spans),
        tmp_path / "spans.csv",
        *(
            PLAIN.assign(time=[write(days) for days in PLAIN["time"]])
            for write in (datetime.timedelta, "P{}D".format, lambda days: f"{24 * days}:00:00")
        ),
    ]
    for source in sources:
        assert weibull(source) == weibull(PLAIN)


def test_fractional_counts_are_weights():
    whole = simem.fit_parametric(PLAIN.assign(count=np.arange(1, 13)))
    halved = simem.fit_parametric(frame := PLAIN.assign(count=np.arange(1, 13) / 4))
    assert estimates(halved) == approx(estimates(whole))
    assert halved.summary()["se"][:2].tolist() == approx(2 * whole.summary()["se"][:2])
    assert halved.data["units"] == 19.5 and "independent units" in halved.notes[0]
    for options in ({"se": "bootstrap"}, {"solver": "stochastic"}):
        with pytest.raises(simem.InputError, match="whole units"):
            simem.fit_mixture(frame, **options)
