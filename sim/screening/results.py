"""What a screening finds, in figures and in plain words."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from queuewatch.detectors.arrays import Floats

# Nearer than this to a quarter turn, lagging far behind looks the same as going the other way.
_UNCLEAR_DEGREES = 15
# The table has the rest.
_MOST_NAMED = 3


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


def verdict(response: str, factors: Sequence[Effect], second_order: Sequence[Effect]) -> str:
    """Both lists come with the largest amplitude first."""
    found = [effect for effect in factors if effect.significant]
    unseen = [effect for effect in factors if not effect.significant]
    curved = [effect for effect in second_order if effect.significant]
    sentences = [_leaders(response, found), *map(_swing, found[:_MOST_NAMED])] if found else []
    if unseen:
        bound = max(effect.amplitude + effect.margin for effect in unseen)
        who = f"No effect of {_list(unseen, 'or')}" if found else "No effect of any factor"
        sentences.append(
            f"{who} on the {response} was found; one of up to ±{bound:.2g} could hide in the "
            "noise, which more runs would lower."
        )
    if curved:
        sentences.append(f"The response is not linear in the factors: see {_list(curved, 'and')}.")
    return " ".join(sentences)


def direction(effect: Effect) -> str:
    """Whether the response "rises" or "falls" as the factor rises; empty if that is unclear."""
    if effect.phase is None or not effect.significant:
        return ""
    if abs(abs(effect.phase) - 90) < _UNCLEAR_DEGREES:
        return ""
    return "rises" if abs(effect.phase) < 90 else "falls"


def _leaders(response: str, found: Sequence[Effect]) -> str:
    first = found[0]
    level = [each for each in found if first.amplitude - each.amplitude < first.margin]
    if len(level) > 1:
        return f"The {response} depends most on {_list(level, 'and')}, too close to rank."
    return f"The {response} depends {'most on' if len(found) > 1 else 'on'} {first.name}."


def _swing(effect: Effect) -> str:
    swing = f"±{effect.amplitude:.3g}"
    if way := direction(effect):
        return f"It {way} as {effect.name} rises, swinging by {swing}."
    return f"It swings by {swing} with {effect.name}, a quarter of a cycle out of step."


def _list(effects: Sequence[Effect], conjunction: str) -> str:
    names = [effect.name for effect in effects]
    if len(names) > _MOST_NAMED + 1:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} others"]
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if names[1:] else names[0]
