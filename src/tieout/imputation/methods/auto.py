"""`auto`, the default. Every job names it, so its models in `imputation.auto` are loaded late."""

from typing import TYPE_CHECKING

from tieout.job.steps import Method

if TYPE_CHECKING:
    from tieout.data.state import State
    from tieout.imputation.auto.fallback import Fallback
    from tieout.imputation.method import StepContext


class Auto(Method):
    name = "auto"
    banff_status = "IAU"

    def fit(self, context: "StepContext", sample: "State") -> "Fallback":
        """Fit the models of the amounts, the categories and the dates."""
        from tieout.imputation.auto.fallback import fit_fallback

        return fit_fallback(context.schema, sample)
