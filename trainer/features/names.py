"""Reading a feature's channel and band from its name."""

import re

_BANDS = {
    "delta": "delta",
    "theta": "theta",
    "alpha": "alpha",
    "beta": "beta",
    "low_gamma": "low_gamma",
    "high_gamma": "high_gamma",
    "lgamma": "low_gamma",  # the spelling of Shirvalkar et al. 2023
    "hgamma": "high_gamma",
}
_NAME = re.compile(rf"(.*?)[_ .-]?({'|'.join(_BANDS)})", re.IGNORECASE)


def split_feature_name(name: str) -> tuple[str, str | None]:
    """`leftofcLgamma` and `leftofc_low_gamma` give ("leftofc", "low_gamma"); a name with no band gives ("", None)."""
    match = _NAME.fullmatch(name)
    return (match[1], _BANDS[match[2].lower()]) if match else ("", None)
