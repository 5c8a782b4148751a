"""The facts of one delivery: what holds for this file, and not for the next."""

from dataclasses import dataclass

from tieout.data.series import Series
from tieout.data.weights import SampleWeights


@dataclass(frozen=True)
class Delivery:
    """What any chunk must know of the whole file."""

    records: int
    series: Series | None = None  # with a history, in a panel, or for `link`
    sample_keys: tuple[int, int] = (2**64 - 1,) * 2  # the largest to fit on: surveyed, others
    weights: SampleWeights | None = None  # by the job's `weighting`

    @property
    def sampled_share(self) -> float:
        """The share of the surveyed records that models are fitted on."""
        return min(1.0, (self.sample_keys[0] + 1) / 2**64)
