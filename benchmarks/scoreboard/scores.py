"""One line of the scoreboard."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """A figure that the scene does not measure is None. A rate is achieved over wanted."""

    scene: str
    found: float | None = None
    rival_found: float | None = None
    gain_db: float | None = None
    rate: float | None = None
    rival_rate: float | None = None

    def cells(self) -> list[str]:
        figures = self.found, self.rival_found, self.gain_db, self.rate, self.rival_rate
        forms = ".2f", ".2f", "+z.2f", ".2f", ".2f"
        pairs = zip(figures, forms, strict=True)
        return [
            self.scene,
            *("" if value is None else format(value, form) for value, form in pairs),
        ]


HEADINGS = "Scene", "Found", "FFT found", "Gain, dB", "Rate", "FFT rate"
