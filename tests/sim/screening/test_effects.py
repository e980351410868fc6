import numpy as np
import pytest
from scipy import signal as filters
from scipy import stats

from queuewatch.detectors.errors import InputError
from queuewatch.screening import Factor, design, screen_runs

PLAN = design(["a", "b", "c"], period=32)
TIMES = np.arange(PLAN.samples) * PLAN.interval
FACTORS = [Factor(name, period, amplitude=2) for name, period in PLAN.periods.items()]


def wave(name, phase=0.0):
    return np.sin(2 * np.pi * TIMES / PLAN.periods[name] + phase)


def noise(seed, scale=0.1, samples=PLAN.samples):
    return np.random.default_rng(seed).normal(0, scale, samples)


def analyse(signal, shared=0.0, **options):
    runs = signal + shared + noise(1), shared + noise(2)
    return screen_runs(*runs, FACTORS, PLAN.interval, **options)


def test_gain_phase_and_rank():
    found = analyse(wave("a", -0.5) - 3 * wave("b"), shared=7, response="delay")
    b, a, c = found.factors
    assert (b.name, a.name, c.name) == ("b", "a", "c")
    assert (b.gain, a.gain) == pytest.approx((1.5, 0.5), abs=0.02)
    assert (abs(b.phase), a.phase) == pytest.approx((180, -28.6), abs=2)
    assert (b.significant, a.significant, c.significant) == (True, True, False)
    assert found.mean == pytest.approx(7, abs=0.02)
    assert found.verdict.startswith("The delay depends most on b. It falls as b rises")
    assert "It rises as a rises" in found.verdict
    assert "No effect of c" in found.verdict


def test_squares_and_interactions_are_named_and_leave_the_factors_alone():
    found = analyse(wave("a") * wave("c") + 2 * wave("b") ** 2, confidence=0.999)
    curved = {effect.name: effect.amplitude for effect in found.second_order if effect.significant}
    assert curved == pytest.approx({"b squared": 1, "a with c": 0.5}, abs=0.03)
    assert not any(effect.significant for effect in found.factors)
    assert "not linear in the factors: see b squared and a with c." in found.verdict


def test_the_published_test_is_a_ratio_of_two_ordinates():
    signal, control = noise(3), noise(4)
    [effect] = screen_runs(
        signal, control, [Factor("x", 16)], difference=False, neighbours=1
    ).factors
    ratio = abs(np.fft.fft(signal)[32] / np.fft.fft(control)[32]) ** 2
    assert (effect.statistic, effect.spectral_ratio) == pytest.approx((ratio, ratio))
    assert effect.df == (2, 2)
    assert effect.p_value == pytest.approx(1 / (1 + ratio))


@pytest.mark.parametrize("difference", [True, False])
@pytest.mark.parametrize("samples", [512, 501])
def test_p_values_are_uniform_beside_a_strong_factor_in_correlated_noise(samples, difference):
    def p_value(seed):
        runs = filters.lfilter([1], [1, -0.7], noise(seed, 1, (2, samples)))
        runs[0] += 50 * wave("b")[:samples]
        found = screen_runs(*runs, FACTORS, PLAN.interval, difference=difference)
        for effect in found.factors:
            assert effect.significant == (effect.amplitude > effect.margin)
        return next(effect.p_value for effect in found.factors if effect.name == "a")

    assert stats.kstest([p_value(seed) for seed in range(400)], "uniform").pvalue > 0.01


def test_differencing_removes_a_shared_transient():
    transient = 300 * np.exp(-TIMES / 40)
    clean, cured = analyse(0.2 * wave("a")), analyse(0.2 * wave("a"), transient)
    assert cured.factors[0].statistic == pytest.approx(clean.factors[0].statistic)
    assert cured.factors[0].significant
    spoiled = analyse(0.2 * wave("a"), transient, difference=False)
    assert not any(effect.significant for effect in spoiled.factors)


def test_binned_values_are_corrected_for_the_width_of_a_bin():
    fine = np.sin(2 * np.pi * (np.arange(25_600) + 0.5) / 400 - 0.3)
    bins = fine.reshape(-1, 100).mean(axis=1)
    found = screen_runs(bins, np.zeros(256), [Factor("x", 4, 1)], binned=True)
    assert (found.factors[0].gain, found.factors[0].phase) == pytest.approx((1, -17.19), rel=1e-3)


def test_rounding_is_not_taken_for_an_effect_in_runs_with_no_noise():
    found = screen_runs(1e9 + wave("a"), np.full(PLAN.samples, 1e9), FACTORS, PLAN.interval)
    assert [effect.name for effect in found.factors + found.second_order if effect.significant] == [
        "a"
    ]


def test_replications_are_averaged():
    signals, noises = wave("a") + noise(5, 1, (4, 512)), noise(6, 1, (3, 512))
    each = screen_runs(signals, noises, FACTORS, PLAN.interval)
    mean = screen_runs(signals.mean(axis=0), noises.mean(axis=0), FACTORS, PLAN.interval)
    assert each.factors == mean.factors


def test_a_factor_on_the_frequency_of_an_interaction_is_pointed_out():
    factors = [Factor("a", 100), Factor("b", 100 / 3), Factor("c", 25)]
    found = screen_runs(noise(7, 1, 1000), noise(8, 1, 1000), factors)
    assert any("of c is also that of a with b" in note for note in found.notes)


@pytest.mark.parametrize(
    ("signal", "control", "periods", "message"),
    [
        (noise(1), noise(2)[:500], [16], "512 samples and the noise run 500"),
        (np.ones(512), noise(2), [16], "constant, always 1"),
        (noise(1), noise(1), [16], "are the same"),
        ([*noise(1)[1:], np.nan], noise(2), [16], "missing or infinite"),
        ([], [], [16], "list of numbers"),
        (["x"], [1], [16], "lists of numbers"),
        (noise(1), noise(2), [200], "at least 800s are needed"),
        (noise(1), noise(2), [2], "sample at least every 0.5s"),
        (noise(1), noise(2), [16, 16.1], "record for 2576s"),
        (noise(1), noise(2), [16, 16], "move them apart$"),
    ],
)
def test_unusable_runs_get_a_message_that_says_what_is_needed(signal, control, periods, message):
    factors = [Factor(f"x{i}", period) for i, period in enumerate(periods)]
    with pytest.raises(InputError, match=message):
        screen_runs(signal, control, factors)
