"""Say in plain words which factors matter."""

from collections.abc import Sequence

from queuewatch.sim.screening.results import Effect

# Nearer than this to a quarter turn, lagging far behind looks the same as going the other way.
_UNCLEAR_DEGREES = 15
# The table has the rest.
_MOST_NAMED = 3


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
