"""The results of `compare` and `spectrum` as tables for people and as JSON for programs."""

from dataclasses import asdict
from typing import Any

from rich.table import Table

from queuewatch.analysis import comparison_verdict, spectrum_verdict
from queuewatch.analysis.verdicts import format_numbers, format_p
from queuewatch.detectors.analysis.comparison import Comparison
from queuewatch.detectors.analysis.description import Spectrum
from queuewatch.printing import plain_table
from queuewatch.stream.durations import format_duration

_TEST_TITLES = {
    "wafm": "waFm",
    "unweighted": "Unweighted magnitudes",
    "batch_means": "Batch means",
    "log_spectra": "Log spectra",
    "inter_arrival": "Inter-arrival time",
}


def comparison_json(found: Comparison, confidence: float) -> dict[str, Any]:
    return {
        "verdict": comparison_verdict(found, confidence),
        "different": bool(found.significant(confidence)),
        "significant": found.significant(confidence),
        "p_value": found.p_value,
        "tests": [asdict(test) for test in found.tests],
        "interval": found.interval,
        "batches": found.batches,
        "batch_length": found.batch_length,
        "independent": found.independent,
        "band": found.band,
        "spectra": {
            "lags": len(found.spectra.frequencies) - 1,
            "bound": float(found.spectra.bound(confidence)[1]),
            "share_outside": found.spectra.outside(confidence),
            "octave": found.octave,
        },
        "warnings": found.warnings,
    }


def spectrum_json(found: Spectrum, margin: float | None) -> dict[str, Any]:
    low, high = found.estimate.band(found.confidence)
    figures = (
        *("mean", "variance", "correlation_time", "independent_observations", "standard_error"),
        *("mean_interval", "confidence", "samples", "interval", "lags", "window", "prewhitened"),
    )
    return {
        "verdict": spectrum_verdict(found, margin),
        **{name: getattr(found, name) for name in figures},
        "precision": margin,
        "run_length": None if margin is None else found.run_length(margin),
        "peaks": [{"period": peak.period, **asdict(peak)} for peak in found.peaks],
        "warnings": found.warnings,
        "autocorrelation": found.autocorrelation.tolist(),
        "spectrum": {
            "frequency": found.estimate.frequencies.tolist(),
            "density": found.estimate.density.tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
        },
    }


def comparison_tables(found: Comparison) -> list[Table | str]:
    table = new_table("Test", "A", "B", "t", "df", "p")
    for test in found.tests:
        figures = f"{test.statistic:.3g}", f"{test.df:,.0f}", format_p(test.p_value)
        table.add_row(_TEST_TITLES[test.name], *format_numbers(test.mean_a, test.mean_b), *figures)
    layout = (
        f"{found.batches[0]} and {found.batches[1]} batches of {found.batch_length:,} samples, "
        f"{format_duration(found.interval)} apart. Band {found.band[0]}:{found.band[1]}."
    )
    return [table, layout]


def spectrum_tables(found: Spectrum) -> list[Table | str]:
    table = new_table("Period", "Cycles a second", "Harmonic", "Times its surroundings", "Variance")
    for peak in found.peaks:
        place = format_duration(peak.period), f"{peak.frequency:.4g}", str(peak.harmonic)
        table.add_row(*place, f"{peak.height:,.0f}", f"{100 * peak.share:.3g}%")
    layout = (
        f"Variance {found.variance:.4g}; standard error of the mean {found.standard_error:.3g}. "
        f"{found.samples:,} samples, {format_duration(found.interval)} apart. "
        f"{found.window.title()} window of {found.lags:,} lags"
        f"{', prewhitened' if found.prewhitened else ''}."
    )
    return [table, layout] if found.peaks else [layout]


def new_table(first: str, *others: str) -> Table:
    """A column of names, which may fold, and columns of figures, which do not."""
    table = plain_table()
    table.add_column(first, overflow="fold")
    for title in others:
        table.add_column(title, justify="right", no_wrap=True)
    return table
