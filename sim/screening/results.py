"""What a screening finds."""

from dataclasses import asdict, dataclass, field
from typing import Any

from queuewatch.detectors.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Effect:
    """The response's swing at the frequency of one factor, one square or one interaction.

    Attributes:
        factors: One name; the same name twice for a square; two names for an interaction.
        amplitude: Half the swing from trough to crest, in the response's units.
        margin: The amplitude is significant above this, and the true one lies within this of it.
        spectral_ratio: The signal run's periodogram over the noise run's.
        statistic, df, p_value: The F test that the term has no effect.
        significant: Whether `p_value` is below 1 - confidence, divided by the number of factors,
            or of second-order terms.
        gain: `amplitude` over the factor's own amplitude, where that is known.
        phase: Degrees by which the response leads the factor, from -180 to 180. A response that
            follows it closely is just below 0; one that opposes it is just below 180.
    """

    factors: tuple[str, ...]
    period: float
    amplitude: float
    margin: float
    spectral_ratio: float
    statistic: float
    df: tuple[int, int]
    p_value: float
    significant: bool
    gain: float | None = None
    phase: float | None = None

    @property
    def name(self) -> str:
        return term_name(self.factors)


def term_name(factors: tuple[str, ...]) -> str:
    first, *rest = factors
    return f"{first} squared" if rest == [first] else " with ".join(factors)


@dataclass(frozen=True, kw_only=True, eq=False)
class Screening:
    """The outcome of a frequency-domain experiment.

    Attributes:
        mean: The response's mean in the noise run.
        factors, second_order: Effects, the largest amplitude first.
        signal, noise: The two runs, each averaged over its replications.
        spectral_ratio: At 0, 1, 2, ... cycles per run.
    """

    response: str
    verdict: str
    mean: float
    factors: list[Effect]
    second_order: list[Effect]
    confidence: float
    differenced: bool
    interval: float
    notes: list[str]
    signal: Floats = field(repr=False)
    noise: Floats = field(repr=False)
    spectral_ratio: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: everything but the curves."""
        plain = ("response", "verdict", "mean", "confidence", "differenced", "interval", "notes")
        return {
            **{name: getattr(self, name) for name in plain},
            "samples": len(self.signal),
            "factors": [{"name": each.name, **asdict(each)} for each in self.factors],
            "second_order": [{"name": each.name, **asdict(each)} for each in self.second_order],
        }
