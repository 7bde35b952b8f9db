"""Which sinks a run's options ask for. To add one, subclass `SinkOptions` and add it to the bases of `Outputs`."""

import os
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from edge.files._atomic import check_folder
from edge.sinks._folder import FolderRecorder
from edge.sinks._options import Run, SinkOptions
from edge.sinks._service import Heartbeat
from edge.sinks._sink import Sink


class TriggerOptions(SinkOptions):
    model_config = ConfigDict(title="Trigger")

    trigger: str | None = Field(
        None, title="PORT", description="Write 1 to this serial port for each decision in state 1, and otherwise 0."
    )
    trigger_baud: int = Field(115_200, gt=0, le=10**8, title="N", description="The trigger port's speed.")

    def _open(self, run: Run) -> Sink | None:
        if self.trigger is None:
            return None
        from edge.sinks._trigger import Trigger

        return Trigger(self.trigger, self.trigger_baud, run.wait)


class FolderOptions(SinkOptions):
    model_config = ConfigDict(title="Recording")

    record_dir: Path | None = Field(
        None, title="DIR", description="Add the signal to this folder, as hourly BDF files. --file replays it."
    )
    quota_mb: float | None = Field(
        None, ge=0.1, title="MB", description="Stop recording when the folder is this large."
    )
    prune: bool = Field(False, description="At the quota, delete the oldest segments and go on recording.")

    @model_validator(mode="after")
    def _can_apply(self) -> Self:
        if self.prune and not self.quota_mb:
            raise ValueError("--prune needs --quota-mb")
        if self.quota_mb and not self.record_dir:
            raise ValueError("--quota-mb needs --record-dir")
        return self

    def _open(self, run: Run) -> Sink | None:
        if self.record_dir is None:
            return None
        check_folder(self.record_dir, "--record-dir")
        quota_bytes = self.quota_mb and self.quota_mb * 1e6
        recorder = FolderRecorder(self.record_dir, run.stream, run.rows, quota_bytes, self.prune, run.history)
        return run.shielded(recorder, self.record_dir)


class ServiceOptions(SinkOptions):
    """It has no flags: systemd asks through the environment."""

    def _open(self, run: Run) -> Sink | None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        return Heartbeat(address) if run.is_live and is_ours and address.startswith(("/", "@")) else None


class Outputs(TriggerOptions, FolderOptions, ServiceOptions):
    """Every sink's flags. Sinks are served and closed in this order, so the trigger waits for no other."""
