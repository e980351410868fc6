import numpy as np
import pytest
from scipy import signal, stats

from queuewatch.detectors.analysis.comparison import compare
from queuewatch.detectors.errors import InputError
from queuewatch.sim import Exponential, Regime, simulate


def queue(rate, seed, duration=8_000, service=1.0):
    regime = Regime(arrival_rate=rate, service=Exponential(service))
    return simulate([regime], duration=duration, seed=seed).sample(0.5)


def by_the_paper(values, batches, low, high, weighted):
    """Equations 3 and 9, term by term."""
    n = len(values) // batches
    result = []
    for batch in np.split(values[: n * batches], batches):
        terms = []
        for k in range(low, high + 1):
            c = np.sum(batch * np.exp(-1j * k * 2 * np.pi * np.arange(n) / n)) / n
            terms.append(abs(c) * (2 * np.pi * k if weighted else 1))
        result.append(np.mean(terms))
    return result


def figures(found):
    return np.array([(test.statistic, test.df, test.p_value) for test in found.tests])


@pytest.mark.parametrize("band", [(1, 50), (7, 7), (20, 41)])
@pytest.mark.parametrize("name", ["wafm", "unweighted"])
def test_fourier_tests_equal_the_papers_formulas(name, band):
    a, b = queue(0.6, 1)[:1_213], queue(0.7, 2)[:1_213]
    of_a, of_b = (by_the_paper(values, 12, *band, name == "wafm") for values in (a, b))
    expected = stats.ttest_ind(of_a, of_b, equal_var=False)
    test = compare(a, b, batches=12, band=band).test(name)
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (expected.statistic, expected.df, expected.pvalue)
    )
    assert (test.mean_a, test.mean_b) == pytest.approx((np.mean(of_a), np.mean(of_b)))


def test_batch_means_and_inter_arrival_times_equal_welchs_test():
    rng = np.random.default_rng(1)
    a, b = queue(0.6, 1) + 5, queue(0.7, 2) + 5
    gaps = rng.exponential(1, 500), rng.exponential(1.2, 300)
    found = compare(a, b, batches=20, arrivals=(np.cumsum(gaps[0]), np.cumsum(gaps[1])[::-1]))
    means = a.reshape(20, -1).mean(axis=1), b.reshape(20, -1).mean(axis=1)
    for name, samples in (("batch_means", means), ("inter_arrival", (gaps[0][1:], gaps[1][1:]))):
        expected, test = stats.ttest_ind(*samples, equal_var=False), found.test(name)
        assert (test.statistic, test.df, test.mean_b) == pytest.approx(
            (expected.statistic, expected.df, samples[1].mean())
        )


def test_equal_queues_are_told_apart_no_more_often_than_promised():
    found = [compare(queue(0.6, [1, run]), queue(0.6, [2, run])) for run in range(200)]
    rates = np.mean([figures(each)[:, 2] < 0.05 for each in found], axis=0)
    assert np.all((rates >= 0.01) & (rates <= 0.1))
    assert np.mean([each.p_value < 0.05 for each in found]) <= 0.07
    assert np.mean([each.independent for each in found]) > 0.95


def test_the_spectra_test_holds_where_the_gaussian_bound_does_not():
    found = [compare(queue(0.01, [1, run]), queue(0.01, [2, run])) for run in range(100)]
    assert np.mean([each.spectra.outside() for each in found]) > 0.3
    assert np.mean([each.test("log_spectra").p_value < 0.05 for each in found]) <= 0.1


def test_the_octave_in_which_the_spectra_differ_is_named():
    a, b = np.random.default_rng(1).normal(size=(2, 20_000))
    b += 0.5 * np.sin(2 * np.pi * np.arange(20_000) / 40)
    found = compare(a, b, interval=3)
    assert found.test("log_spectra").p_value < 1e-6
    assert found.octave[0] < 1 / 120 < found.octave[1]
    assert found.spectra.frequencies[found.spectra.ratio.argmax()] == pytest.approx(
        1 / 120, rel=0.2
    )


@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (0, 1e200), (-7, 1e-3)])
def test_offset_and_scale_change_nothing(offset, scale):
    a, b = queue(0.6, 1), queue(0.65, 2)
    moved = compare(a * scale + offset, b * scale + offset)
    assert figures(moved) == pytest.approx(figures(compare(a, b)), rel=1e-6)


def test_one_series_may_dwarf_the_other():
    found = compare(queue(0.6, 1) * 1e-200, queue(0.6, 2))
    assert np.isfinite(figures(found)).all()
    assert "wafm" in found.significant()


def test_the_longer_series_is_used_in_full_in_batches_of_the_same_length():
    found = compare(queue(0.6, 1), queue(0.6, 2, duration=20_000), batches=10)
    assert (found.batches, found.batch_length) == ((10, 25), 1_600)


def test_missing_samples_are_cut_out():
    a, b = queue(0.6, 1), queue(0.8, 2)
    holed = np.insert(a, 5_000, np.full(3_000, np.nan))
    assert figures(compare(holed, b)) == pytest.approx(figures(compare(a, b)))


def test_short_batches_are_avoided_or_warned_of():
    noise = np.random.default_rng(1).normal(size=(2, 20_000))
    a, b = signal.lfilter([1], [1, -0.99], noise)
    assert compare(a, b).batches[0] < 40
    assert compare(a, b).warnings == []
    (warning,) = compare(a, b, batches=200).warnings
    assert "too short to be independent" in warning
    advised = int(warning.split("at most ")[1].split()[0])
    assert compare(a, b, batches=advised).independent
    assert "samples or more are needed" in compare(a[:500], b[:500]).warnings[0]


def test_bunched_arrivals_do_not_decide_the_verdict():
    rng = np.random.default_rng(1)
    a, b = queue(0.6, 1), queue(0.6, 2)
    even = [np.cumsum(rng.exponential(mean, 4_000)) for mean in (1, 1.3)]
    assert compare(a, b, arrivals=even).significant() == ["inter_arrival"]
    swell = np.repeat([0.3, 2] * 10, 200)
    bunched = [np.cumsum(rng.exponential(mean * swell)) for mean in (1, 1.3)]
    found = compare(a, b, arrivals=bunched)
    assert found.test("inter_arrival").p_value < 0.001
    assert found.significant() == []
    assert "not independent" in found.warnings[0]


def test_a_wandering_variance_counts_as_dependence():
    noise = np.random.default_rng(1).normal(size=(2, 8_000))
    assert not compare(*noise * np.linspace(1, 3, 8_000)).independent


def test_batches_without_any_spread_give_finite_answers():
    sawtooth = np.tile(np.arange(10.0), 400)
    assert compare(sawtooth, np.roll(sawtooth, 3)).test("wafm").p_value > 0.99
    doubled = compare(sawtooth, 2 * sawtooth)
    assert np.isfinite(figures(doubled)).all()
    assert doubled.p_value < 1e-9


RAMP = np.arange(400.0) % 7


@pytest.mark.parametrize(
    ("a", "options", "message"),
    [
        (RAMP[:30], {}, "A is too short: it has 30 samples and at least 40"),
        (RAMP, {"batches": 101}, "at least 404"),
        (np.full(400, 3), {}, "A is constant, always 3"),
        (np.full(400, np.nan), {}, "it has 0 samples"),
        (np.append(RAMP, np.inf), {}, "infinite"),
        (np.append(RAMP, [1e308, -1e308]), {}, "too far apart"),
        (["x"] * 400, {}, "must hold numbers"),
        (RAMP.reshape(2, -1), {}, "flat"),
        (RAMP, {"batches": 1}, "batches must be"),
        (RAMP, {"batches": 10, "band": (1, 21)}, "Nyquist, which is index 20"),
        (RAMP, {"band": (0, 2)}, "first index"),
        (RAMP, {"band": (3, 2)}, "last index"),
        (RAMP, {"lags": 201}, "at most 200"),
        (RAMP, {"interval": 0}, "interval"),
        (RAMP, {"arrivals": ([1, 2], [1, 2, 3])}, "A has too few arrivals"),
    ],
)
def test_unusable_input_is_told_what_is_needed(a, options, message):
    with pytest.raises(InputError, match=message):
        compare(a, RAMP, **options)
