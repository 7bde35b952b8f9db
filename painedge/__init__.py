"""The command line: parse, call, print."""

from painedge.shadows import refuse_shadows

refuse_shadows()

from edge.moved import keep_released_paths  # noqa: E402

keep_released_paths(__name__, __file__)
