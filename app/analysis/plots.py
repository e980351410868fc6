"""Plots of the analyses, as matplotlib figures. Times are taken to be seconds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from queuewatch.analysis.verdicts import format_p
from queuewatch.detectors.analysis.comparison import Comparison
from queuewatch.detectors.analysis.description import Spectrum
from queuewatch.stream.durations import DAY, HOUR, MINUTE, format_duration

# Told apart with any kind of colour vision.
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#666666"
_ROUND_PERIODS = np.array(
    [
        0.001,
        0.01,
        0.1,
        1,
        10,
        MINUTE,
        10 * MINUTE,
        HOUR,
        6 * HOUR,
        DAY,
        7 * DAY,
        30 * DAY,
        365 * DAY,
    ]
)
_TIME_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1.0}


def plot_comparison(found: Comparison, title: str = "", confidence: float = 0.95) -> Figure:
    """Each batch's waFm and mean, and the ratio of the spectra within its bound."""
    figure = _figure(title)
    panels = figure.subplot_mosaic([["wafm", "batch_means"], ["spectra", "spectra"]])
    for name, label in (("wafm", "waFm {}:{}".format(*found.band)), ("batch_means", "Batch means")):
        axes, first = panels[name], 1
        for side, values, colour in zip("AB", found.by_batch[name], (_BLUE, _ORANGE), strict=True):
            axes.plot(first + np.arange(len(values)), values, ".", color=colour, label=side)
            axes.hlines(values.mean(), first, first + len(values) - 1, color=colour)
            first += len(values)
        length = format_duration(found.batch_length * found.interval)
        axes.set(
            title=f"{label}, p {format_p(found.test(name).p_value)}", xlabel=f"Batch of {length}"
        )
    panels["wafm"].legend()

    axes, spectra = panels["spectra"], found.spectra
    frequencies, bound = spectra.frequencies[1:], spectra.bound(confidence)[1:]
    axes.loglog(frequencies, spectra.ratio[1:], color=_ORANGE, linewidth=0.8)
    label = f"{100 * confidence:g}% range for equal Gaussian series"
    axes.fill_between(
        frequencies[[0, -1]],
        1 / bound[0],
        bound[0],
        color=_GREY,
        alpha=0.25,
        label=label,
        zorder=3,
        linewidth=0,
    )
    axes.axhline(1, color=_GREY, linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_title(f"Spectrum of B over that of A, p {format_p(found.test('log_spectra').p_value)}")
    axes.legend()
    _label_frequencies(axes)
    return figure


def plot_spectrum(found: Spectrum, title: str = "") -> Figure:
    """The autocorrelation, and the spectrum with its confidence band and peaks."""
    figure = _figure(title)
    above, below = figure.subplots(2, height_ratios=[2, 3])
    lags = np.arange(found.lags + 1) * found.interval
    name, unit = next(
        (item for item in _TIME_UNITS.items() if lags[-1] >= 5 * item[1]), ("seconds", 1.0)
    )
    above.plot(lags / unit, found.autocorrelation, color=_BLUE)
    above.axhline(0, color=_GREY, linewidth=0.8)
    label = f"Correlation time, {format_duration(found.correlation_time)}"
    above.axvline(found.correlation_time / unit, color=_ORANGE, linestyle="--", label=label)
    above.set(title="Autocorrelation", xlabel=f"Lag in {name}")
    above.legend()

    curve = found.estimate
    frequencies, (low, high) = curve.frequencies[1:], curve.band(found.confidence)
    below.loglog(frequencies, curve.density[1:], color=_BLUE, linewidth=0.8)
    label = f"{100 * found.confidence:g}% band"
    below.fill_between(
        frequencies,
        low[1:],
        high[1:],
        color=_BLUE,
        alpha=0.2,
        label=label,
        linewidth=0,
        rasterized=True,
    )
    if found.peaks:
        places = [peak.frequency for peak in found.peaks]
        heights = 2 * np.interp(places, curve.frequencies, high)
        below.plot(places, heights, "v", color=_ORANGE, label="Periodic peak")
    below.set_title(f"Spectrum, {found.window.title()} window of {found.lags:,} lags")
    below.legend()
    _label_frequencies(below)
    return figure


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(10, 7), dpi=120, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def _label_frequencies(axes: Axes) -> None:
    axes.set_xlabel("Cycles per second")
    low, high = axes.get_xlim()
    periods = _ROUND_PERIODS[(1 / high <= _ROUND_PERIODS) & (1 / low >= _ROUND_PERIODS)]
    top = axes.secondary_xaxis("top")
    top.set_ticks(1 / periods, [f"every {format_duration(period)}" for period in periods])
    top.minorticks_off()
