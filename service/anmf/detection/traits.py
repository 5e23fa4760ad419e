"""What an estimator needs, costs and bears, for the code around it. It loads without Numba."""

from abc import ABC, abstractmethod

from anmf.model.options import Estimator, ThresholdRule
from anmf.model.samples import Floats


class Traits(ABC):
    """Each estimator answers these in its own folder. N is `dimension`, and n is `window`."""

    name: Estimator
    module: str
    """The one that meets `EstimatorModule`. It is imported on first use."""
    fits_full_covariance: bool
    """Otherwise it fits a few numbers to evenly spaced samples, however long the snapshot."""
    chooses_rho: bool
    rho_depends_on_rule: bool = False
    holds_in_spiky_clutter: bool = True
    bears_targets_in_training: bool = False
    """Whether a few rows with a target leave the fit as it was."""

    @abstractmethod
    def shortest_window(self, dimension: int) -> int:
        """The fewest snapshots at which the false-alarm rate has been shown to hold."""

    def fewest_snapshots(self, dimension: int) -> int:
        """The fewest at which it is worth starting to test."""
        return self.shortest_window(dimension)

    def fewest_to_fit(self, dimension: int, rho: float | None) -> int:
        """Fewer rows have no fit at all."""
        return 2

    @abstractmethod
    def history_window(self, dimension: int) -> int:
        """The preset's window for a cell that trains on its own history."""

    def block(self, dimension: int, neighbours: int, elements: int) -> int:
        """The preset's `training.block`."""
        return 1

    @abstractmethod
    def design_seconds(self, *, window: int, dimension: int, vectors: int) -> float:
        """Roughly the core-seconds that designing one cell takes."""

    @abstractmethod
    def design_bytes(self, *, window: int, dimension: int, vectors: int) -> int:
        """A bound on what the design of one cell holds beside its window, with its thresholds."""

    @abstractmethod
    def warnings(
        self, *, window: int, dimension: int, rule: ThresholdRule, rho: float | None
    ) -> list[str]:
        """One sentence for each way of its own in which it may disappoint with these settings."""

    def rho_of(self, loadings: Floats, traces: Floats, dimension: int) -> Floats:
        """The ρ that adds each of these loadings λ to the scatter, and so gives it that tr H."""
        return loadings / (1 + loadings)
