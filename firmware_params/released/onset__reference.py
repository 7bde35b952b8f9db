from firmware_params.onset.paper_reference import biquad

__all__ = ["biquad"]
