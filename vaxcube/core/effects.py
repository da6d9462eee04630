"""The effects that an estimator can estimate. A cube's `estimand` coordinate holds their names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effect:
    name: str
    description: str
    #: An efficacy is 1 minus a ratio, and is tested one-sided against `null_efficacy`. Any other
    #: effect is a log ratio, and is tested two-sided against 0.
    is_efficacy: bool = False


#: The one effect whose true value depends on the estimand that the user chooses.
EFFICACY = Effect("efficacy", "vaccine efficacy against infection", is_efficacy=True)
INFECTIOUSNESS = Effect("infectiousness", "efficacy against infectiousness", is_efficacy=True)
COMBINED = Effect("combined", "combined efficacy against transmission", is_efficacy=True)
SIEVE_EFFECT = Effect("sieve_effect", "sieve effect")
MARKER_INTERACTION = Effect("marker_interaction", "interaction of the marker with the vaccine")
MARKER_IN_VACCINEES = Effect("marker_in_vaccinees", "log hazard ratio of the marker in vaccinees")
MARKER_IN_CONTROLS = Effect("marker_in_controls", "log hazard ratio of the marker in controls")

EFFECTS = {
    effect.name: effect
    for effect in (
        *(EFFICACY, INFECTIOUSNESS, COMBINED, SIEVE_EFFECT),
        *(MARKER_INTERACTION, MARKER_IN_VACCINEES, MARKER_IN_CONTROLS),
    )
}
EFFICACY_NAMES = tuple(name for name, effect in EFFECTS.items() if effect.is_efficacy)


def effect_named(name: str) -> Effect:
    """Look an effect up. An unknown name gives an effect that no model has a true value for."""
    return EFFECTS.get(name) or Effect(name, name)
