"""Activa PC+S. Its number formats are unknown, so it takes the plain detector."""

from firmware_params.implants.devices.base import Implant
from firmware_params.implants.formats import pcs


class Activa(Implant):
    file = pcs.FILE
    word_bits_refusal = None
