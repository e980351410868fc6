import json
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch.analysis import compare, spectrum
from queuewatch.cli.main import main
from queuewatch.sim import Regime, simulate

MIDNIGHT = 1_767_225_600  # 2026-01-01 in UTC.
DAY = 1_440


def queue(rate, seed):
    return simulate([Regime(arrival_rate=rate)], duration=5 * DAY, seed=seed)


CALM, BUSY = queue(0.5, 1).sample(1), queue(0.7, 2).sample(1)


def write(name, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(name, table, fmt="%.15g", delimiter=",", header=",".join(columns), comments="")


def minutes(count):
    return MIDNIGHT + 60 * np.arange(count)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("calm.csv", time=minutes(5 * DAY), jobs=CALM)
    write("busy.csv", time=minutes(5 * DAY), jobs=BUSY)
    write("both.csv", time=minutes(10 * DAY), jobs=np.concatenate([CALM, BUSY]))
    write("wide.csv", time=minutes(5 * DAY), calm=CALM, busy=BUSY)
    write("short.csv", time=minutes(12), jobs=np.arange(12))
    write("flat.csv", time=minutes(500), jobs=np.full(500, 7))


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def as_json(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    "inputs",
    [
        "calm.csv busy.csv",
        "both.csv --at 2026-01-06",
        "both.csv --at 2026-01-06T01:00 --timezone Europe/Berlin",
        f"both.csv --at {MIDNIGHT + 5 * 86_400}",
        "both.csv --period 2026-01-01..2026-01-05 --period 2026-01-06..2026-01-10",
        f"calm.csv both.csv --period 0..3e9 --period {MIDNIGHT + 5 * 86_400}..3e9",
        "wide.csv --column calm --column busy",
    ],
)
def test_every_way_to_name_two_recordings_gives_the_same_tests(inputs):
    found = as_json(f"compare {inputs} --batches 20 --band 2:100")
    expected = compare(CALM, BUSY, batches=20, band=(2, 100)).tests
    assert [(t["name"], t["statistic"], t["df"], t["p_value"]) for t in found["tests"]] == [
        (test.name, test.statistic, test.df, test.p_value) for test in expected
    ]
    assert (found["different"], found["interval"]) == (True, 60)


def test_the_first_column_named_is_a():
    found = as_json("compare wide.csv --column busy --column calm")
    assert "mean is lower" in found["verdict"]


def test_event_logs_add_the_inter_arrival_test():
    for name, log in (("a.csv", queue(0.5, 1)), ("b.csv", queue(0.7, 2))):
        write(name, arrival=log.arrivals, departure=log.departures)
    found = as_json("compare a.csv b.csv")
    assert found["tests"][-1]["name"] == "inter_arrival"
    assert "rate of arrivals is" in found["verdict"]
    assert "counted every" not in run("compare a.csv b.csv").stderr


def test_spectrum_reports_in_seconds():
    found = as_json("spectrum calm.csv --lags 100 --window tukey --no-prewhiten --precision 0.01")
    expected = spectrum(CALM, lags=100, window="tukey", prewhiten=False)
    assert (found["mean"], found["variance"]) == pytest.approx((CALM.mean(), CALM.var()))
    assert found["correlation_time"] == pytest.approx(60 * expected.correlation_time)
    assert found["run_length"] == pytest.approx(60 * expected.run_length(0.01))
    assert len(found["spectrum"]["density"]) == len(found["autocorrelation"]) == 101


@pytest.mark.parametrize(
    ("line", "verdict", "title"),
    [
        ("compare calm.csv $x_{[red].csv", "B differs from A", "Spectrum of B"),
        ("spectrum $x_{[red].csv", "independent observations", "Autocorrelation"),
    ],
)
def test_text_and_plot_keep_an_odd_name_as_it_is(line, verdict, title, tmp_path):
    write("$x_{[red].csv", time=minutes(5 * DAY), **{"cost$": BUSY})
    result = run(f"{line} --plot plot.svg")
    assert verdict in result.stdout
    assert "cost$ in $x_{[red].csv" in result.stdout
    assert ElementTree.parse("plot.svg").getroot().tag.endswith("svg")
    assert title in (tmp_path / "plot.svg").read_text()


def test_a_warning_goes_to_standard_error_and_into_the_json():
    result = run("compare calm.csv busy.csv --batches 900 --json")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert warning in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare calm.csv", "a second file"),
        ("compare calm.csv short.csv", "B is too short"),
        ("compare flat.csv calm.csv", "A is constant"),
        ("compare calm.csv absent.csv", "absent.csv"),
        ("compare calm.csv wide.csv", "choose one with --column"),
        ("compare - -", "standard input"),
        ("compare both.csv --at 2030-01-01", "runs from 2026-01-01"),
        ("compare both.csv --at noon", "not a time"),
        ("compare both.csv --period 2026-01-01", "twice"),
        ("compare both.csv --period 2026-01-01..2026-01-05 --period 2026-01-04", "overlap"),
        ("compare calm.csv busy.csv --at 5", "one file"),
        ("compare calm.csv busy.csv --band 1:150000", "Nyquist"),
        ("compare calm.csv busy.csv --band 0.1:0.5", "Fourier indices"),
        ("compare calm.csv busy.csv --interval 0", "more than"),
        ("spectrum short.csv", "at least 50"),
        ("spectrum flat.csv", "constant, always 7"),
        ("spectrum calm.csv --lags 99999", "at most 3600"),
        ("spectrum calm.csv --precision=-1%", "not a precision"),
        ("spectrum calm.csv --plot plot.txt", ".png"),
        ("spectrum calm.csv --plot absent/plot.png", "no folder"),
    ],
)
def test_bad_input_exits_with_its_cause(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_call_centre_repeats_daily(real_data):
    found = as_json(f"spectrum {real_data}/call-centre/january.csv")
    strongest = max(found["peaks"], key=lambda peak: peak["share"])
    assert strongest["period"] == pytest.approx(86_400, rel=0.01)
