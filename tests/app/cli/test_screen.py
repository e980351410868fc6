import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from queuewatch.cli.main import main

MODELS = Path(__file__).parents[3] / "examples" / "models"
RUNS = ("--signal", "signal.csv", "--noise", "noise.csv")
TIMES = np.arange(0, 20_000, 10.0)
WORKERS = 8 + 2 * np.sin(2 * np.pi * TIMES / 600 + 1)
BATCH = np.where(TIMES % 440 < 220, 20, 10)


def screen(*arguments, status=0):
    result = CliRunner().invoke(main, ["screen", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def factors(*arguments):
    return {
        each["name"]: each for each in json.loads(screen(*arguments, "--json").stdout)["factors"]
    }


def write(path, times=TIMES, start=1_790_000_000, **columns):
    rows = np.column_stack([start + times, *columns.values()])
    np.savetxt(path, rows, "%.15g", ",", header=",".join(["time", *columns]), comments="")


def lag(seed, workers=8):
    """Falls by 3 for each worker, a minute later, and starts with a backlog."""
    noise = np.random.default_rng(seed).normal(0, 1, len(TIMES))
    return 100 - 3 * workers + 500 * np.exp(-TIMES / 900) + noise


DELAYED = 8 + 2 * np.sin(2 * np.pi * (TIMES - 60) / 600 + 1)


@pytest.fixture(autouse=True)
def recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("signal.csv", lag=lag(1, DELAYED), workers=WORKERS, batch=BATCH)
    write("noise.csv", start=1_790_090_000, lag=lag(2))


def test_the_example_shop_is_held_up_by_its_database():
    result = screen(MODELS / "shop.toml", "--plot", "shop.png")
    assert "It falls as database.speed rises" in result.stdout
    assert re.search(r"No effect of [^;]*cache\.speed", result.stdout)
    assert imread("shop.png").std() > 0.05


def test_the_example_bench_is_held_up_by_wheels():
    found = factors(MODELS / "assembly.toml")
    assert list(found) == ["bench.speed", "wheels.arrival_rate", "frames.arrival_rate"]
    assert [each["significant"] for each in found.values()] == [True, True, False]


def test_flags_override_the_file():
    flags = ("--response", "arrivals", "--station", "database", "--period", "1m", "--swing", 0.5)
    found = factors(
        MODELS / "shop.toml", *flags, "--factor", "web.arrival_rate", "--replications", 5
    )
    assert list(found) == ["web.arrival_rate"]
    assert found["web.arrival_rate"]["period"] == pytest.approx(60)
    assert found["web.arrival_rate"]["amplitude"] == pytest.approx(0.5 * 20 * 0.3, rel=0.05)


def test_factors_are_measured_from_their_columns():
    found = factors(*RUNS, "--factor", "batch", "--factor", "workers")
    workers, batch = found.values()
    assert (workers["period"], batch["period"]) == pytest.approx((600, 440), rel=1e-3)
    assert workers["gain"] == pytest.approx(3, rel=0.03)
    assert workers["phase"] == pytest.approx(180 - 36, abs=2)
    assert (workers["significant"], batch["significant"]) == (True, False)


def test_or_are_given_by_period():
    found = factors(*RUNS, "--column", "lag", "--factor", "w=10m:2", "--factor", "batch")
    assert found["w"]["gain"] == pytest.approx(3, rel=0.03)
    published = factors(
        *RUNS, "--column", "lag", "--factor", "w=10m", "--no-difference", "--neighbours", 1
    )
    assert (published["w"]["df"], published["w"]["gain"]) == ([2, 2], None)
    assert not published["w"]["significant"]  # The backlog hides it.


def test_gaps_and_unequal_lengths_are_mended_and_reported():
    kept = (TIMES < 18_000) & ~((TIMES > 9000) & (TIMES < 9400))
    write("noise.csv", TIMES[kept], lag=lag(2)[kept])
    result = screen(*RUNS, "--column", "lag", "--factor", "workers")
    assert "It falls as workers rises" in result.stdout
    assert "the first 18000s are used" in result.stderr
    assert "bridged" in result.stderr


def test_a_plan_followed_in_simulated_event_logs():
    plan = json.loads(
        screen("--plan", "--factor", "a", "--factor", "b", "--period", "20m", "--json").stdout
    )
    wave = f"{{ mean = 0.5, amplitude = 0.25, period = {plan['periods']['b']} }}"
    for seed, (name, rate) in enumerate([("signal", wave), ("noise", 0.5)]):
        Path("m.toml").write_text(f"duration = {plan['duration']}\n[regime]\narrival_rate = {rate}")
        CliRunner().invoke(main, f"simulate m.toml --log --seed {seed} -o {name}.csv")
    found = factors(*RUNS, *(f"--factor={name}={each}" for name, each in plan["periods"].items()))
    assert (found["a"]["significant"], found["b"]["significant"]) == (False, True)


def test_names_stay_text():
    name = "[bold]$\\frac$\x1b[31m"
    result = screen(*RUNS, "--column", "lag", "--factor", f"{name}=10m", "--plot", "plot.svg")
    assert "[bold]$\\frac$\\x1b[31m" in result.stdout
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a model file"),
        (["--plan", "--factor", "a"], "needs --period"),
        ([MODELS / "shop.toml", *RUNS], "'--signal' does not go with a model"),
        ([MODELS / "shop.toml", "--factor", "web.sped"], "did you mean 'web.speed'"),
        ([MODELS / "shop.toml", "--replications", 0], "replications must be at least 1"),
        ([MODELS / "incident.toml"], "screening needs one"),
        (["signal.csv"], "not valid TOML"),
        ([*RUNS, "--factor", "workers", "--seed", 1], "does not go with recorded runs"),
        ([*RUNS, "--factor", "workers"], "name the response with --column"),
        ([*RUNS, "--factor", "threads"], "NAME=PERIOD"),
        ([*RUNS, "--column", "lag", "--factor", "threads=soon"], "NAME=PERIOD"),
        ([*RUNS, "--column", "lag", "--factor", "x=2h"], "at least 28800s are needed"),
        ([*RUNS, "--column", "lag", "--factor", "x=15s"], "sample at least every"),
        ([*RUNS, "--column", "lag", "--factor", "x=10m", "--plot", "x.doc"], "must end in"),
    ],
)
def test_bad_input_exits_with_2_and_says_what_is_needed(arguments, message):
    assert message in screen(*arguments, status=2).stderr


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"lag": np.ones(2000), "workers": WORKERS}, "constant"),
        ({"lag": lag(1), "workers": np.full(2000, 8)}, "does not swing at one period"),
        ({"lag": lag(1), "workers": lag(3) - lag(4)}, "does not swing at one period"),
        (
            {"lag": np.where(abs(TIMES - 9000) < 3000, np.nan, lag(1)), "workers": WORKERS},
            "unbroken",
        ),
    ],
)
def test_unusable_recordings(columns, message):
    write("signal.csv", **columns)
    assert message in screen(*RUNS, "--factor", "workers", status=2).stderr


def test_signal_runs_out_of_step_are_not_averaged():
    write("other.csv", lag=lag(3), workers=16 - WORKERS)
    flags = ("--signal", "other.csv", "--column", "lag", "--factor", "workers")
    assert "same point of its cycle" in screen(*RUNS, *flags, status=2).stderr
