"""The classifier of pain sensitivity from resting EEG."""

from pathlib import Path
from typing import Any

from edge.bundle import Bundle
from painedge.kinds.base import Kind
from trainer.data.options import DataOptions


class SensitivityKind(Kind):
    name = "sensitivity"
    targets = ("onnx",)

    def predict(self, bundle: Bundle, data: Path, options: DataOptions) -> dict[str, Any]:
        from trainer.sensitivity.predict import predict

        return predict(bundle, data, options)

    def report(self, bundle: Bundle) -> str:
        from trainer.sensitivity.report import render

        return render(bundle)
