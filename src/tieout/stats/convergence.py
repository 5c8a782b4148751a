"""A convergence diagnostic for several Markov chains."""

import numpy as np


def potential_scale_reduction(means: np.ndarray, variances: np.ndarray, length: int) -> np.ndarray:
    """Gelman and Rubin's (1992) R-hat per column, from a row of means and variances per chain."""
    within = variances.mean(axis=0) * length / (length - 1)
    pooled = variances.mean(axis=0) + means.var(axis=0, ddof=1)
    varies = within > 1e-18 * (1 + means[0] ** 2)
    return np.sqrt(np.divide(pooled, within, out=np.ones_like(within), where=varies))
