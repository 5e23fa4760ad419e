"""Frames to a channel, and the answers to files and the terminal: what replay and listen share."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from anmf.cli.common.channels import local_channel, remote_channel, scratch_name
from anmf.cli.common.terminal import say, warn
from anmf.cli.recording.opening import Recording
from anmf.cli.replay import report
from anmf.cli.replay.findings import Findings, Found, threshold_ratio
from anmf.cli.replay.options import ResultOptions
from anmf.cli.replay.output import Outputs, draft_of
from anmf.cli.replay.picture import PICTURE_SUFFIXES, Picture
from anmf.detection.runtime import compile_kernels, kernels_cached
from anmf.errors import AnmfError


class Session:
    """The files appear, and a server's scratch channel goes, when `stack` closes."""

    def __init__(
        self,
        stack: ExitStack,
        recording: Recording,
        results: ResultOptions,
        command: str,
        picture: Path | None = None,
    ) -> None:
        self._recording, config = recording, recording.config
        self._paths = results.output, results.objects, results.plots, picture
        self.findings = Findings(recording, results.top)
        self._files = Outputs(stack, recording, self.findings.columns, results)
        self._picture = None
        if picture:
            draft = stack.enter_context(draft_of(picture, PICTURE_SUFFIXES, recording.file))
            self._picture = Picture(recording), draft
        self._began: float | None = None
        self._spacing = report.row_spacing({})
        report.introduce(recording)
        if url := results.url:
            name, is_live = results.channel or scratch_name(command), recording.frames.endless
            self._channel = stack.enter_context(
                remote_channel(url, name, config, keep=bool(results.channel), resume=is_live)
            )
            warn(f"Console: {url.rstrip('/')}/#channel={name}")
            return
        if not kernels_cached(config.estimator):
            warn("Compiling the detector's kernels; later runs reuse them.")
            compile_kernels(config.estimator)
        self._channel = local_channel(config)

    def start(self, time_s: float, ago_s: float = 0) -> None:
        """Tie the frames' times to the clock, unless they are."""
        self._began = self._began or time.time() - ago_s - time_s

    def send(self, number: int, time_s: float | None, frame: NDArray[Any]) -> Found:
        assert self._began is not None
        result = self._channel(frame, None if time_s is None else self._began + time_s)
        found = self.findings.add(number, time_s, result)
        self._files.write(found, result.time or time.time())
        if self._picture:
            self._picture[0].add(number, threshold_ratio(result), found)
        return found

    def finish(self, **summary: object) -> None:
        try:
            self._spacing = report.row_spacing(self._channel.status())
        except AnmfError as error:
            warn(f"Warning: the channel's status is not in the summary: {error.detail}")
        self._files.finish(summary | report.summary(self._recording, self.findings, self._spacing))
        if self._picture:
            self._picture[0].save(self._picture[1])

    def conclude(self) -> None:
        report.conclude(self._recording, self.findings, self._spacing)
        for path in filter(None, self._paths):
            say(f"Wrote {path}")
