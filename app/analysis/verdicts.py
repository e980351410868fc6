"""What an analysis found, in plain sentences. Times are taken to be seconds."""

import math

from queuewatch.detectors.analysis.comparison import Comparison
from queuewatch.detectors.analysis.description import Spectrum
from queuewatch.stream.durations import DAY, format_duration

# Traffic counts as unchanged only if it has moved by less than this share.
_SAME_TRAFFIC = 0.05
# A shift of so many standard errors is found about four times in five, at 95% confidence.
_FINDABLE = 3.5
_MOST_CYCLES_NAMED = 3
_YEAR = 365.25 * DAY


def format_numbers(*values: float) -> list[str]:
    """Each value with the digits that tell it from the others, however large their offset."""
    size, spread = max(map(abs, values)), max(values) - min(values)
    if not 0 < size < math.inf:
        return [f"{value:g}" for value in values]
    digits = min(max(3, 2 + math.ceil(math.log10(size / (spread or size)))), 15)
    if not 0.001 <= size < 1e15:
        return [f"{value:.{digits}g}" for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(size)), 0)
    return [f"{value:,.{decimals}f}" for value in values]


def format_p(p_value: float) -> str:
    return "< 1e-15" if p_value < 1e-15 else f"{p_value:.2g}"


def state_p(p_value: float) -> str:
    return f"p = {format_p(p_value)}".replace("= <", "<")


def comparison_verdict(found: Comparison, confidence: float = 0.95) -> str:
    """Whether B differs from A and in which way, all tests together holding to `confidence`."""
    clear, level = found.significant(confidence), found.test("batch_means")
    evidence = f"{state_p(found.p_value)}, all tests together"
    means = "{1} against {0}".format(*format_numbers(level.mean_a, level.mean_b))
    if not clear:
        return (
            f"No difference was found between A and B ({evidence}). B's mean is {means}; a shift "
            f"of less than {_rough(_FINDABLE * found.mean_error)} could be missed in these records."
        )
    doubt = "" if found.independent else ", but the batches are too short to be sure"
    way = "lower" if level.statistic > 0 else "higher"
    return " ".join(
        [
            f"B differs from A ({evidence}){doubt}.",
            f"Its mean is {way if level.name in clear else 'not clearly different'}: {means}.",
            *_movement(found, clear),
            *_traffic(found, clear),
        ]
    )


def _movement(found: Comparison, clear: list[str]) -> list[str]:
    wafm, plain, spectra = map(found.test, ("wafm", "unweighted", "log_spectra"))
    sentences = []
    if wafm.name in clear:
        way = "less" if wafm.statistic > 0 else "more"
        sentences.append(f"It moves {way}: waFm is {_change(wafm.mean_a, wafm.mean_b)}.")
    if spectra.name in clear:
        periods = dict.fromkeys(format_duration(1 / frequency) for frequency in found.octave[::-1])
        sentences.append(
            f"The spectra differ most surely in swings of {' to '.join(periods)}, "
            f"whose size is {_change(spectra.mean_a, spectra.mean_b)}."
        )
    if plain.name in clear and not sentences:
        sentences.append(f"The size of its swings is {_change(plain.mean_a, plain.mean_b)}.")
    return sentences


def _traffic(found: Comparison, clear: list[str]) -> list[str]:
    """Arrivals measure the traffic. Failing those, waFm does, but only over its whole band."""
    traffic = found.test("inter_arrival" if "inter_arrival" in found.counted else "wafm")
    if "inter_arrival" in clear:
        return [f"The rate of arrivals is {_change(traffic.mean_b, traffic.mean_a)}."]
    measured = traffic.name != "wafm" or found.band == (1, found.batch_length // 2)
    same = abs(traffic.mean_b - traffic.mean_a) < _SAME_TRAFFIC * traffic.mean_a
    if measured and same and "batch_means" in clear and traffic.name not in clear:
        return ["The traffic looks the same, which points to the service."]
    return []


def _rough(value: float) -> str:
    """Two digits."""
    return f"{float(f'{value:.2g}'):,.15g}"


def _change(before: float, after: float) -> str:
    if not 0 < before < math.inf or after > 1e6 * before:
        return "far higher"
    ratio = after / before
    if ratio >= 2:
        return f"{ratio:,.1f} times as high"
    return f"{_rough(100 * abs(ratio - 1))}% {'higher' if ratio > 1 else 'lower'}"


def spectrum_verdict(found: Spectrum, margin: float | None = None) -> str:
    """The mean, the memory and the cycles, and the record that gives the mean within `margin`."""
    mean, low, high = format_numbers(found.mean, *found.mean_interval)
    worth = max(round(found.independent_observations), 1)
    sentences = [
        f"The mean is {mean}, with a {100 * found.confidence:g}% interval of {low} to {high}.",
        f"The correlation time is {format_duration(found.correlation_time)}, so this record of "
        f"{format_duration(found.duration)} is worth {worth:,} independent "
        f"observation{'s' * (worth > 1)}.",
    ]
    if margin is not None:
        needed = found.run_length(margin)
        length = f"{_rough(needed / _YEAR)} years" if needed > _YEAR else format_duration(needed)
        sentences.append(
            f"It is long enough to know the mean within {_rough(margin)}."
            if needed <= found.duration
            else f"Knowing the mean within {_rough(margin)} takes about {length}."
        )
    return " ".join([*sentences, _cycles(found)])


def _cycles(found: Spectrum) -> str:
    """The strongest peak is named even if it is a harmonic, as a day is of a week."""
    if not found.peaks:
        return "No periodic peak stands out."
    strongest, *others = sorted(found.peaks, key=lambda peak: -peak.share)
    named = [strongest, *(peak for peak in others if peak.harmonic == 1)][:_MOST_CYCLES_NAMED]
    periods = " and every ".join(format_duration(peak.period) for peak in named)
    harmonics = ", with harmonics" if any(peak.harmonic > 1 for peak in others) else ""
    share = sum(peak.share for peak in found.peaks)
    held = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return f"It repeats every {periods}{harmonics}, which accounts for {held} of the variance."
