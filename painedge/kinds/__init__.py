"""The kinds of bundle. Each implements `Kind`, and imports its heavy libraries only when it is used."""

from edge.bundle import Bundle
from edge.errors import InputError
from painedge.kinds import decoder, implant, onset, sensitivity
from painedge.kinds.base import Feed, Kind

__all__ = ["KINDS", "Feed", "Kind", "kind_of"]

KINDS: list[Kind] = [decoder.DecoderKind(), implant.ImplantKind(), onset.OnsetKind(), sensitivity.SensitivityKind()]


def kind_of(bundle: Bundle) -> Kind:
    for kind in KINDS:
        if kind.name == bundle.kind:
            return kind
    raise InputError(f"{bundle.path} is a bundle of kind '{bundle.kind}', unknown here. Upgrade painedge.")
