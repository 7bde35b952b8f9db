"""Now `trainer.chronic.check`."""

from trainer.chronic.check import RATE_DROP, SAME_ROW_SD, Scored, assess, check, judge, rated_options, seen_before
