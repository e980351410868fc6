"""Plots of the analyses, as matplotlib figures. Times are taken to be seconds."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from queuewatch.analysis.verdicts import state_p
from queuewatch.detectors.analysis.comparison import Comparison
from queuewatch.detectors.analysis.description import Spectrum
from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, HOUR, MINUTE, format_duration, parse_duration

# Told apart with any kind of colour vision.
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"
_SHADE: dict[str, Any] = {"alpha": 0.25, "linewidth": 0, "rasterized": True}
_ROUND_PERIODS = ("10ms", "100ms", "1s", "10s", "1m", "10m", "1h", "6h", "1d", "7d", "30d", "365d")
_TIME_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1.0}
_TREND_POINTS = 40
_TITLE_WIDTH = 125


def plot_comparison(found: Comparison, title: str = "", confidence: float = 0.95) -> Figure:
    """Each batch's waFm and mean, and the ratio of the spectra within its bound."""
    figure = new_figure(title)
    panels = figure.subplot_mosaic([["wafm", "batch_means"], ["spectra", "spectra"]])
    _draw_batches(panels["wafm"], found, "wafm", "waFm {}:{}".format(*found.band))
    _draw_batches(panels["batch_means"], found, "batch_means", "Batch means")

    axes, spectra = panels["spectra"], found.spectra
    frequencies, ratio = spectra.frequencies[1:], spectra.ratio[1:]
    bound = spectra.bound(confidence)[1]
    axes.loglog(frequencies, ratio, color=ORANGE, linewidth=0.6, alpha=0.3)
    axes.plot(*_trend(frequencies, ratio), color=ORANGE, linewidth=2, label="Averaged")
    label = f"{100 * confidence:g}% range of the thin line, if equal and Gaussian"
    axes.axhspan(1 / bound, bound, color=GREY, label=label, **_SHADE)
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.yaxis.set_major_locator(LogLocator(base=2))
    axes.yaxis.set_major_formatter("{x:.4g}")
    axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
    axes.set_title(f"Spectrum of B over that of A, {state_p(found.test('log_spectra').p_value)}")
    axes.legend(loc="lower left" if ratio[0] > 1 else "upper left")
    _label_frequencies(axes)
    return figure


def _draw_batches(axes: Axes, found: Comparison, name: str, label: str) -> None:
    first = 1
    for side, values, colour in zip("AB", found.by_batch[name], (BLUE, ORANGE), strict=True):
        axes.plot(first + np.arange(len(values)), values, ".", color=colour, label=side)
        axes.hlines(values.mean(), first, first + len(values) - 1, color=colour)
        first += len(values)
    axes.set_title(f"{label}, {state_p(found.test(name).p_value)}")
    axes.set_xlabel(f"Batch of {format_duration(found.batch_length * found.interval)}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _trend(frequencies: Floats, ratio: Floats) -> Floats:
    """Geometric means over stretches that are equally wide on a logarithmic axis."""
    edges = np.unique(np.geomspace(1, len(ratio) + 1, _TREND_POINTS).round().astype(int)) - 1
    sums = np.add.reduceat(np.log([frequencies, ratio]), edges[:-1], axis=1)
    trend: Floats = np.exp(sums / np.diff(edges))
    return trend


def plot_spectrum(found: Spectrum, title: str = "") -> Figure:
    """The autocorrelation, and the spectrum with its confidence band and peaks."""
    figure = new_figure(title)
    above, below = figure.subplots(2, height_ratios=[2, 3])
    lags = np.arange(found.lags + 1) * found.interval
    name, unit = next(
        (item for item in _TIME_UNITS.items() if lags[-1] >= 5 * item[1]), ("seconds", 1.0)
    )
    above.plot(lags / unit, found.autocorrelation, color=BLUE)
    above.axhline(0, color=GREY, linewidth=0.8)
    label = f"Correlation time, {format_duration(found.correlation_time)}"
    above.axvline(found.correlation_time / unit, color=ORANGE, linestyle="--", label=label)
    above.set(title="Autocorrelation", xlabel=f"Lag in {name}")
    above.legend(loc="upper right")

    curve = found.estimate
    frequencies, (low, high) = curve.frequencies[1:], curve.band(found.confidence)
    below.loglog(frequencies, curve.density[1:], color=BLUE, linewidth=0.8)
    label = f"{100 * found.confidence:g}% band"
    below.fill_between(frequencies, low[1:], high[1:], color=BLUE, label=label, **_SHADE)
    if found.peaks:
        places = [peak.frequency for peak in found.peaks]
        heights = 2 * np.interp(places, curve.frequencies, high)
        below.plot(places, heights, "v", color=ORANGE, label="Periodic peak")
    below.set_title(f"Spectrum, {found.window.title()} window of {found.lags:,} lags")
    below.set_ylabel("Variance per radian a second")
    below.legend(loc="lower left")
    _label_frequencies(below)
    return figure


def new_figure(title: str, height: float = 7) -> Figure:
    figure = Figure(figsize=(10, height), dpi=120, layout="constrained")
    lines = (textwrap.fill(line, _TITLE_WIDTH, max_lines=2) for line in title.splitlines())
    figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False)
    return figure


def _label_frequencies(axes: Axes) -> None:
    axes.set_xlabel("Cycles per second")
    low, high = axes.get_xlim()
    places = {f"every {period}": 1 / parse_duration(period) for period in _ROUND_PERIODS}
    shown = {label: place for label, place in places.items() if low <= place <= high}
    top = axes.secondary_xaxis("top")
    top.set_ticks(list(shown.values()), list(shown))
    top.minorticks_off()
