"""What a live run says while it goes on."""

import itertools
import statistics
import time

import typer

from anmf.cli.common.terminal import warn
from anmf.cli.listen.receiver import Report
from anmf.cli.recording.opening import Recording
from anmf.cli.replay.findings import Found
from anmf.cli.replay.report import plot_line
from anmf.recordings.ti.packets import StreamCounts

_QUIET_SECONDS = 10.0  # between two lines on the stream's faults
_FRAMES_TIMED = 20
_PACE_TOLERANCE = 0.2


class Progress:
    def __init__(self, recording: Recording, interval_s: float, top: int) -> None:
        self._frames, self._interval_s, self._top = recording.frames, interval_s, top
        self.counts = StreamCounts()
        self._notes_shown = len(self._frames.notes)
        self._arrivals: list[tuple[int, float]] = []
        self._said, self._said_at = "", time.monotonic()
        self._has_heading = False

    def count(self, report: Report) -> None:
        self.counts = report.counts
        if report.frame and len(self._arrivals) < _FRAMES_TIMED:
            self._arrivals.append((report.frame.number, report.frame.arrived))
            if len(self._arrivals) == _FRAMES_TIMED:
                self._check_pace()
        for note in self._frames.notes[self._notes_shown :]:
            warn(note)
            self._notes_shown += 1
        if time.monotonic() - self._said_at > _QUIET_SECONDS:
            if (faults := self._faults()) != self._said:
                warn(faults)
            self._said, self._said_at = faults, time.monotonic()

    def _check_pace(self) -> None:
        """Frames of another size come at another pace, and nothing else shows it."""
        interval_s = statistics.median(
            (later[1] - earlier[1]) / (later[0] - earlier[0])
            for earlier, later in itertools.pairwise(self._arrivals)
        )
        if abs(interval_s / self._interval_s - 1) > _PACE_TOLERANCE:
            self._frames.notes.append(
                f"Warning: a frame's bytes come every {interval_s:.3g} s, and the configuration "
                f"has a frame every {self._interval_s:.3g} s. Unless something else triggers the "
                "frames, it is not this radar's, or --ti-lanes is needed."
            )

    def _faults(self) -> str:
        counts = self.counts
        if not counts.packets:
            return (
                "No packet has come. For a DCA1000, --host must be this computer's address on its "
                "network, and no other program may be recording."
            )
        lines = self._frames.mending.notes()
        if counts != StreamCounts(counts.packets, skipped_frames=counts.skipped_frames):
            lines.append(self.summary(counts, totals=False))
        return "\n".join(lines)

    def show(self, found: Found) -> None:
        rows = sorted(found.plots + found.lasting, key=lambda row: row["p_value"])[: self._top]
        if rows:
            lines = [plot_line(rows[0], heading=True)] * (not self._has_heading)
            typer.echo("\n".join([*lines, *map(plot_line, rows)]))
            self._has_heading = True

    @staticmethod
    def summary(counts: StreamCounts, *, totals: bool = True) -> str:
        return (
            f"Packets: {f'{counts.packets:,} received, ' * totals}{counts.lost_packets:,} lost, "
            f"{counts.reordered_packets:,} reordered, {counts.duplicate_packets:,} duplicate, "
            f"{counts.stray_packets:,} stray. Frames: {counts.skipped_frames:,} before joining, "
            f"{counts.mended_frames:,} mended, {counts.incomplete_frames:,} incomplete, "
            f"{counts.dropped_frames:,} dropped while behind. Restarts: {counts.restarts:,}."
        )
