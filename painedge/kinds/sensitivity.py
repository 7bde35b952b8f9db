"""The classifier of pain sensitivity from resting EEG."""

from typing import TYPE_CHECKING, Any

from edge.bundle import Bundle
from painedge.kinds.base import Kind
from trainer.data.options import DataOptions

if TYPE_CHECKING:
    from trainer.data.load import Data


class SensitivityKind(Kind):
    name = "sensitivity"
    targets = ("onnx",)

    def predict(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.sensitivity.predict import predict

        return predict(bundle, data, options)

    def report(self, bundle: Bundle) -> str:
        from trainer.sensitivity.report import render

        return render(bundle)
