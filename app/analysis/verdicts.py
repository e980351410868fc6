"""What an analysis found, in plain sentences. Times are taken to be seconds."""

import math

from queuewatch.detectors.analysis.comparison import Comparison
from queuewatch.detectors.analysis.description import Spectrum
from queuewatch.detectors.analysis.series import require_between
from queuewatch.stream.durations import format_duration

# Traffic counts as unchanged only if waFm has moved by less than this share.
_SAME_TRAFFIC = 0.05
_MOST_CYCLES_NAMED = 3


def format_numbers(*values: float) -> list[str]:
    """Each value with the digits that tell it from the others, however large their offset."""
    size, spread = max(map(abs, values)), max(values) - min(values)
    if not 0 < spread < math.inf:
        return [f"{value:.4g}" for value in values]
    digits = min(max(3, 2 + math.ceil(math.log10(size / spread))), 15)
    if 1 <= size < 1e15:
        digits = max(digits, len(str(int(size))))
    return [f"{value:,.{digits}g}" for value in values]


def format_p(p_value: float) -> str:
    return "< 1e-15" if p_value < 1e-15 else f"{p_value:.2g}"


def comparison_verdict(found: Comparison, confidence: float = 0.95) -> str:
    """Whether B differs from A and in which way, all tests together holding to `confidence`."""
    chance = 1 - require_between("confidence", confidence, 0, 1)
    evidence = f"p = {format_p(found.p_value)}".replace("= <", "<")
    if found.p_value >= chance:
        return (
            f"No difference was found between A and B ({evidence}, all tests together). "
            "A small one may need longer records."
        )
    clear = {test.name for test in found.tests if test.p_value < chance / len(found.tests)}
    doubt = "" if found.independent else ", but the batches are too short to be sure"
    return " ".join(
        [
            f"B differs from A ({evidence}, all tests together){doubt}.",
            *_ways(found, clear),
            *_cause(found, clear),
        ]
    )


def _ways(found: Comparison, clear: set[str]) -> list[str]:
    level, wafm, spectra = map(found.test, ("batch_means", "wafm", "log_spectra"))
    before, after = format_numbers(level.mean_a, level.mean_b)
    if "batch_means" in clear:
        ways = [
            f"Its mean is {'lower' if level.statistic > 0 else 'higher'}: {after} against {before}."
        ]
    else:
        ways = [f"Its mean is not clearly different: {after} against {before}."]
    for test, label in ((wafm, "waFm"), (found.test("unweighted"), "the mean Fourier magnitude")):
        if test.name in clear:
            change = _change(test.mean_a, test.mean_b)
            ways.append(
                f"It moves {'less' if test.statistic > 0 else 'more'}: {label} is {change}."
            )
            break
    if "log_spectra" in clear:
        periods = dict.fromkeys(format_duration(1 / frequency) for frequency in found.octave[::-1])
        ways.append(
            f"The spectra differ most surely in swings of {' to '.join(periods)}, "
            f"whose size is {_change(spectra.mean_a, spectra.mean_b)}."
        )
    if "inter_arrival" in clear:
        gaps = found.test("inter_arrival")
        ways.append(f"The rate of arrivals is {_change(gaps.mean_b, gaps.mean_a)}.")
    return ways


def _cause(found: Comparison, clear: set[str]) -> list[str]:
    """A level that moved without the traffic. Only the whole band of waFm measures traffic."""
    if any(test.name == "inter_arrival" for test in found.tests):
        traffic = found.test("inter_arrival")
    elif found.band == (1, found.batch_length // 2):
        traffic = found.test("wafm")
    else:
        return []
    same = abs(traffic.mean_b - traffic.mean_a) < _SAME_TRAFFIC * traffic.mean_a
    if "batch_means" in clear and traffic.name not in clear and same:
        return ["The traffic looks the same, which points to the service."]
    return []


def _change(before: float, after: float) -> str:
    if not 0 < before < math.inf or after > 1e6 * before:
        return "far higher"
    ratio = after / before
    if ratio >= 2:
        return f"{ratio:,.1f} times as high"
    percent = float(f"{100 * abs(ratio - 1):.2g}")
    return f"{percent:g}% {'higher' if ratio > 1 else 'lower'}"


def spectrum_verdict(found: Spectrum, margin: float | None = None) -> str:
    """The mean, the memory and the cycles, and the record that gives the mean within `margin`."""
    mean, low, high = format_numbers(found.mean, *found.mean_interval)
    sentences = [
        f"The mean is {mean}, with a {100 * found.confidence:g}% interval of {low} to {high}.",
        f"The correlation time is {format_duration(found.correlation_time)}, so this record of "
        f"{format_duration(found.duration)} is worth {found.independent_observations:,.0f} "
        "independent observations.",
    ]
    if margin is not None:
        needed = found.run_length(margin)
        sentences.append(
            f"It is long enough to know the mean within {margin:.3g}."
            if needed <= found.duration
            else f"Knowing the mean within {margin:.3g} takes {format_duration(needed)}."
        )
    return " ".join([*sentences, _cycles(found)])


def _cycles(found: Spectrum) -> str:
    if not found.peaks:
        return "No periodic peak stands out."
    bases = sorted(
        (peak for peak in found.peaks if peak.harmonic == 1), key=lambda peak: -peak.share
    )
    periods = " and every ".join(
        format_duration(peak.period) for peak in bases[:_MOST_CYCLES_NAMED]
    )
    harmonics = ", with harmonics" if len(bases) < len(found.peaks) else ""
    share = sum(peak.share for peak in found.peaks)
    held = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return f"It repeats every {periods}{harmonics}; the peaks hold {held} of the variance."
