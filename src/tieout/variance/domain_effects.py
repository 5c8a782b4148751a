"""By how much a domain's units differ together from their predictions.

The model is the nested-error one of Battese, Harter and Fuller (1988). A large domain averages
over more local differences, so an effect's variance falls as a power of its domain's size (Smith
1938). A few hundred units say little about that variance or the power, and often put the first at
zero. So the results are averaged over the posterior of both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

# The prior for the effects' share of the variance at the usual size: flat in its square root.
_BETWEEN = np.linspace(0.01, 0.95, 32) ** 2
_POWERS = 0.25, 0.5, 0.75
_OWN_EVIDENCE = 5  # sampled units that a domain needs to show its own effect
_UNSUREST = 0.5  # caps the relative variance, to leave an interval four degrees of freedom
_BY_CHANCE = 0.001  # the probability that any domain shows an effect where there is none


@dataclass(frozen=True)
class Effects:
    """What is known of each domain's effect."""

    square: np.ndarray  # of its effect, as expected
    instability: np.ndarray  # the relative variance of that over the posterior
    plain: np.ndarray  # do its own units show the effect beyond doubt?


def domain_effects(
    residuals: np.ndarray, domain: np.ndarray, population: np.ndarray, modelled: bool
) -> Effects:
    """Return the effects on residuals of variance 1, in domains with some `population` each.

    If the effects are `modelled`, only what shrinking them leaves out counts.
    """
    residuals, count = residuals - residuals.mean(), len(population)
    sizes, relative = np.bincount(domain, minlength=count), np.log(population)
    relative -= relative[domain].mean()
    between = np.vstack([np.outer(_BETWEEN, np.exp(-power * relative)) for power in _POWERS])
    between, within = np.minimum(between, 1), np.tile(1 - _BETWEEN, len(_POWERS))[:, None]
    means = np.bincount(domain, residuals, count) / np.maximum(sizes, 1)
    squares = np.bincount(domain, residuals**2, count) / np.maximum(sizes, 1)
    kept = sizes * between / (sizes * between + within)
    left = (sizes * (squares - kept * means**2)).sum(axis=1) + 1e-300
    log_odds = (np.log(1 - kept).sum(axis=1) - (len(residuals) - 1) * np.log(left)) / 2
    odds = np.exp(log_odds - log_odds.max())
    each = (1 - kept) ** 2 * between if modelled else (kept * means) ** 2 + (1 - kept) * between
    square = np.average(each, axis=0, weights=odds)
    # Units that are much alike show their domain's effect better than the common variance allows.
    noise = (squares - means**2) / np.maximum(sizes - 1, 1)
    shown = (sizes >= _OWN_EVIDENCE) & (not modelled)
    spread = np.average((each - square) ** 2, axis=0, weights=odds)
    limit = stats.f.isf(_BY_CHANCE / max(shown.sum(), 1), 1, np.maximum(sizes - 1, 1))
    plain = shown & (means**2 > limit * noise)
    square = np.maximum(square, (means**2 - noise) * shown)
    return Effects(square, np.minimum(spread / square**2, _UNSUREST), plain)
