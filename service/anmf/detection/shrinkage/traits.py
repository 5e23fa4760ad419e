"""What the RTE and the RSCM tell the code around them."""

from anmf.detection.traits import Traits
from anmf.model.options import ThresholdRule
from anmf.model.samples import Floats

MOST_LOADINGS = 113  # the points of the loading grid, and the floor of k


class _Shrinkage(Traits):
    fits_full_covariance = chooses_rho = True

    def shortest_window(self, dimension: int) -> int:
        return max(16, -(-2 * dimension // 3))

    def history_window(self, dimension: int) -> int:
        return max(2 * dimension, self.shortest_window(dimension))

    def design_seconds(self, *, window: int, dimension: int, vectors: int) -> float:
        size, fits = dimension + 4, 10 + min(vectors, 8)
        scatters = self._scatters(fits) * (window + size / 6)
        products = size**2 * (scatters + 1.2 * fits * size + 15 * vectors)
        return 1.6e-10 * products + 1e-6 * vectors + 2e-10 * window**2

    def design_bytes(self, *, window: int, dimension: int, vectors: int) -> int:
        fits = min(vectors, MOST_LOADINGS)
        return 32 + vectors * (4 * dimension + 44) + fits * (24 + 4 * (dimension + window))

    def warnings(
        self, *, window: int, dimension: int, rule: ThresholdRule, rho: float | None
    ) -> list[str]:
        found = []
        if not self.holds_in_spiky_clutter:
            found.append(
                f"estimator {self.name!r} holds pfa on Gaussian clutter only: spiky clutter, or a "
                "strong target in a window, gives many times the false alarms; 'rte' resists both"
            )
        if rho is not None and window < 2 * dimension and rho < 1 - 0.55 * window / dimension:
            found.append(
                f"rho {rho:g} is small for {window} snapshots of dimension {dimension}: the "
                "false-alarm rate may be far from pfa, which a designed rho avoids"
            )
        elif rho is not None:
            found.append(
                f"rho {rho:g} is fixed: interference that it is too large to null gives several "
                "times the false alarms, which a designed rho avoids"
            )
        return found

    def _scatters(self, fits: int) -> int:
        """How often the window's scatter is formed on the way to so many fits."""
        return 1


class _Tyler(_Shrinkage):
    name, module = "rte", "anmf.detection.shrinkage.rte"

    def fewest_to_fit(self, dimension: int, rho: float | None) -> int:
        """At a fixed ρ, its equation has a solution only for n > N(1 − ρ)."""
        return 2 + (int(dimension * (1 - rho)) if rho else 0)

    def rho_of(self, loadings: Floats, traces: Floats, dimension: int) -> Floats:
        return 1 - traces / dimension

    def _scatters(self, fits: int) -> int:
        return 3 * fits


class _SampleCovariance(_Shrinkage):
    name, module = "rscm", "anmf.detection.shrinkage.rscm"
    rho_depends_on_rule, holds_in_spiky_clutter = True, False


RTE, RSCM = _Tyler(), _SampleCovariance()
