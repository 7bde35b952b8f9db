from edge.channels import channel_key, electrodes


def electrode(name: str) -> str:
    """`EEG C3-REF`, `C3..` and `c3` are one electrode."""
    return electrodes([name])[0] or channel_key(name)
