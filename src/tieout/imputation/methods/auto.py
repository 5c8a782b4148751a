"""`auto`, the default. Its models are in `tieout.imputation.auto`."""

from tieout.data.state import State
from tieout.imputation.auto.fallback import Fallback, fit_fallback
from tieout.imputation.method import StepContext
from tieout.job.steps import Method


class Auto(Method):
    name = "auto"
    banff_status = "IAU"

    def fit(self, context: StepContext, sample: State) -> Fallback:
        """Fit the models of the amounts, the categories and the dates."""
        return fit_fallback(context.schema, sample)
