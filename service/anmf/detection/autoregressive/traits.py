"""What "ar" tells the code around it."""

from anmf.detection.traits import Traits
from anmf.model.options import ThresholdRule


def highest_order(dimension: int) -> int:
    """Higher ones leave a row few runs, or gain under 0.3 dB."""
    return min(max(dimension * 5 // 8, min(dimension * 3 // 4, 6)), 12)


class _Autoregressive(Traits):
    name, module = "ar", "anmf.detection.autoregressive.estimator"
    fits_full_covariance = chooses_rho = False
    bears_targets_in_training = True

    def shortest_window(self, dimension: int) -> int:
        return 16

    def fewest_snapshots(self, dimension: int) -> int:
        """From here on it misses `pfa` only on strong clutter."""
        return 8

    def history_window(self, dimension: int) -> int:
        """The fit weights recent rows as far as that predicts better, so length costs only time."""
        return 64 if dimension <= 32 else 32

    def block(self, dimension: int, neighbours: int, elements: int) -> int:
        """Long rows are most of the work, so adjacent cells share a fit. An array has one a beam.

        Blocks that are a multiple of the stride, often 3, train on the same rows as each other.
        """
        if neighbours < 16 or dimension < 64:
            return 1
        return (12 if dimension >= 128 else 6) * min(elements, 2)

    def design_seconds(self, *, window: int, dimension: int, vectors: int) -> float:
        """For rows that no other cell shares, and vectors that are listed."""
        row = 3e-7 + dimension * (1e-8 + 1e-10 * vectors) + 5e-10 * window
        return 3e-6 + window * row + 5e-7 * vectors

    def design_bytes(self, *, window: int, dimension: int, vectors: int) -> int:
        return 16 + 8 * vectors

    def warnings(
        self, *, window: int, dimension: int, rule: ThresholdRule, rho: float | None
    ) -> list[str]:
        found = []
        if rule == "asymptotic":
            found.append("with threshold_rule 'asymptotic', estimator 'ar' tests bin centres only")
        if rho is not None:
            found.append(f"rho {rho:g} shrinks the fit towards white noise, which loses detection")
        return found


AR = _Autoregressive()
