"""The reader's rule: what may change the answer is used or refused, and the rest is harmless."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import simem
from simem.registry import MODELS

N = 12
BASE = pd.DataFrame({"time": np.arange(3.0, 3 * N + 1, 3), "event": [1, 1, 0] * 4})
HARMLESS = {
    "serial": np.arange(1001, 1001 + N),
    "Serial number": np.arange(N) * 7 + 3,
    "No.": np.arange(1, N + 1),
    "n": np.arange(N),
    "Entry": np.arange(1, N + 1) + 2000,
    "comment": ["still running, ok", ""] * 6,
    "stage": [1, 2, 3] * 4,
    "weight": [70, 81, 64] * 4,
    "platelet count": [200, 310] * 6,
    "Frequency (Hz)": [50, 60] * 6,
    "start": ["2024-01-31"] * N,
    "start voltage": [1.5, 2] * 6,
    "left": [0, 1] * 6,
    "end": [40] * N,
    "qty": [1] * N,
    "age": np.arange(N) % 5 + 50,
    "t": [20, 40] * 6,
    "status": ["open", "closed"] * 6,
    "death": [0, 1] * 6,
    "fail": [np.nan] * N,
    "x1": [0, 1] * 6,
    "x2": [1, 1, 1, 0] * 3,
}
SAMPLE = simem.simulate(
    "parametric",
    3,
    n=72,
    components=[{"rate": 1}, {"rate": 2}, {"rate": 1.5}],
    masking={"1|2": 0.3, "2|3": 0.2},
    stage2=0.5,
    censoring=0.5,
)
NAMES = ["fan", "Pump", "007", "1.10", "Bearing, inner", "câble", "12", "seal ring"]


@pytest.mark.parametrize("name", HARMLESS)
def test_ordinary_columns_are_harmless_and_raise_no_note(name):
    fit = simem.fit_parametric(BASE.assign(**{name: HARMLESS[name]}))
    assert fit.summary().equals(simem.fit_parametric(BASE).summary())
    assert fit.data["unused"] == [name] and not fit.notes


@given(
    extra=st.lists(st.sampled_from(sorted(HARMLESS)), unique=True, max_size=8),
    labels=st.permutations(NAMES),
    renamed=st.lists(st.sampled_from(["time", "event", "cause", "stage2"]), unique=True),
    order=st.randoms(use_true_random=False),
    as_file=st.booleans(),
)
def test_harmless_changes_never_change_an_estimate(
    tmp_path_factory, extra, labels, renamed, order, as_file
):
    def relabel(text):
        return "|".join(labels[int(c) - 1] if c != "0" else c for c in text.split("|"))

    frame = SAMPLE.assign(
        **{name: SAMPLE[name].map(relabel, na_action="ignore") for name in ("cause", "stage2")}
    )
    for name in extra:
        serial = name in ("No.", "n")
        frame[name] = np.arange(1, 73) if serial else np.tile(HARMLESS[name], 6)
    columns = {role: f"My {role[::-1]}" for role in renamed}
    frame = frame[order.sample(list(frame), frame.shape[1])].rename(columns=columns)
    if as_file:
        frame.to_csv(path := tmp_path_factory.mktemp("data") / "data.csv", index=False)
    for fit in (simem.fit_parametric, simem.fit_incidence):
        found, expected = (
            fit(path if as_file else frame, columns=columns, at=[0.3]),
            fit(SAMPLE, at=[0.3]),
        )
        for number, label in enumerate(labels[:3], 1):
            assert found[f"incidence[{label},0.3]"] == approx(expected[f"incidence[{number},0.3]"])


@pytest.mark.parametrize(
    ("name", "values", "flag"),
    [
        ("qty", [1, 5] * 6, "--column count=qty"),
        ("No. of units", [1, 5] * 6, "--column 'count=No. of units'"),
        ("case_weight", [1, 0.5] * 6, "--column count=case_weight"),
        ("tstart", [0, 2] * 6, "--column entry=tstart"),
        ("Hours at start", [0, 2] * 6, "--column 'entry=Hours at start'"),
        ("stop", BASE["time"] + 1, "--column upper=stop"),
        ("censor", [0, 1] * 6, "--column censored=censor"),
        ("left_censored", [0, 1] * 6, "--ignore left_censored"),
    ],
)
def test_a_column_that_may_matter_is_refused_by_name(name, values, flag):
    frame = BASE.assign(**{name: values})
    with pytest.raises(simem.InputError) as refusal:
        simem.fit_parametric(frame)
    assert flag in str(refusal.value)
    assert simem.fit_parametric(frame, ignore=[name]).loglik == simem.fit_parametric(BASE).loglik


@pytest.mark.parametrize(
    ("codes", "options"),
    [
        ([2, 2, 1], {"censored": 1}),
        ([0, 0, 1], {"censored": "1"}),
        ([1, 3, 2], {"censored": 2}),
        (["Dead", "Dead", "Sold, as is"], {"censored": "sold, as is"}),
        (["F", "F", "S"], {}),
    ],
)
def test_codings_of_the_event(codes, options):
    fit = simem.fit_parametric({"time": BASE["time"], "status": codes * 4}, **options)
    assert fit.loglik == simem.fit_parametric(BASE).loglik


@pytest.mark.parametrize(
    ("labels", "options", "expected"),
    [
        (["A", "B", "C"], {}, {"A": 4, "B": 4, "C": 4}),
        (["fan", "pump", "fan, pump"], {}, {"fan": 4, "pump": 4}),
        (["fan", "fan, bent", "0"], {}, "one cause or a group"),
        (["fan", "fan, bent", "0"], {"causes": "fan|fan, bent"}, {"fan": 4, "fan, bent": 4}),
        (["fan", "pump", "fan/pump"], {}, "one cause or a group"),
        (["brakes", "suspension", "0"], {}, "--censored suspension"),
        (["brakes", "suspension"], {"all_failed": True}, {"brakes": 6, "suspension": 6}),
        (["OV", "SC", "NA"], {}, "may be a cause like the others"),
        (["OV", "NA"], {"causes": "OV,NA"}, {"OV": 6, "NA": 6}),
        (["fan", "gone"], {"censored": "goen"}, "Did you mean 'gone'"),
        (["fan", "0"], {"all_failed": True}, "--all-failed says"),
    ],
)
def test_labels_of_causes(labels, options, expected):
    frame = {"time": BASE["time"], "cause": labels * (N // len(labels))}
    if isinstance(expected, str):
        with pytest.raises(simem.InputError, match=expected):
            simem.fit_incidence(frame, **options)
    else:
        assert simem.fit_incidence(frame, **options).data["failures_by_cause"] == expected


def test_without_an_event_only_a_lone_column_is_all_failures():
    frame = BASE.rename(columns={"event": "broke"})
    with pytest.raises(simem.InputError, match="perhaps 'broke'.*--all-failed"):
        simem.fit_kaplan_meier(frame)
    assert simem.fit_kaplan_meier(frame, all_failed=True).data["failures"] == N


@pytest.mark.parametrize("model", MODELS)
def test_each_fit_says_what_it_read(model, cli, tmp_path):
    path = tmp_path / "data.csv"
    frame = pd.read_csv(simem.__path__[0] + "/data/bundled/mice_all.csv").assign(serial=range(58))
    pd.concat([frame, frame[:2].assign(cause="0")]).rename(columns={"time": "days"}).to_csv(path)
    command = "fit", model, path, "--column", "time=days", "--se", "none"
    found = cli(*command, "--json").json["data"]
    assert found["columns"] == {"time": "days", "cause": "cause"} and "serial" in found["unused"]
    assert [found[key] for key in ("units", "failures", "censored")] == [60, 58, 2]
    assert sum(found["failures_by_cause"].values()) + found["masked"] == 58
    line = cli(*command).out.splitlines()[1]
    assert line.startswith("Read time = 'days', cause = 'cause'") and "2 censored" in line


def test_stage_two_under_any_name_is_not_passed_over():
    with pytest.raises(simem.InputError, match="since=NAME"):
        simem.fit_incidence("dataset:returns")
    dates = {"since": "Installed", "until": "Last seen"}
    with pytest.raises(simem.InputError, match="'Teardown' looks like the results of stage two"):
        simem.fit_incidence("dataset:returns", columns=dates)
