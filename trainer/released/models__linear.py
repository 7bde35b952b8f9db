"""Now `trainer.validation.scaling`."""

from trainer.validation.scaling import standardised

__all__ = ["standardised"]
