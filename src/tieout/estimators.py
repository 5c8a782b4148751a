"""The papers' estimators on plain arrays, each returning its fitted parameters.

>>> import numpy as np
>>> from tieout import estimators
>>> shares = np.random.default_rng(1).dirichlet([2, 5, 9], size=5000)
>>> estimators.dirichlet(shares).alpha.round().tolist()
[2.0, 5.0, 9.0]
"""

from tieout.imputation.methods.cold_deck import trend
from tieout.imputation.methods.constrained_regression import estimate as constrained_regression
from tieout.imputation.methods.dirichlet import estimate as dirichlet
from tieout.imputation.methods.first_order import estimate as first_order
from tieout.imputation.methods.markov import estimate_em as normal_em
from tieout.imputation.methods.markov import estimate_rem as markov
from tieout.imputation.methods.mean import estimate as mean
from tieout.imputation.methods.ratio import estimate as ratio
from tieout.imputation.methods.regression import estimate as regression
from tieout.imputation.methods.singular_normal import estimate as singular_normal
from tieout.imputation.methods.truncated_normal import estimate as truncated_normal
from tieout.stats.polytope import Polytope
from tieout.stats.truncated_regression import estimate_box_cox as box_cox
from tieout.stats.truncated_regression import estimate_truncated_regression as truncated_regression

__all__ = [
    "Polytope", "box_cox", "constrained_regression", "dirichlet", "first_order", "markov", "mean",
    "normal_em", "ratio", "regression", "singular_normal", "trend", "truncated_normal",
    "truncated_regression",
]  # fmt: skip
