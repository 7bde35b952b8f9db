"""Which of a Percept's logged trends to use, when the reports hold several bands or setups."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from edge._log_setup import LogSetup
from edge.channels import side_of
from edge.errors import InputError
from trainer.data.options import DataOptions
from trainer.readers.percept.logs import BIN_HZ, Sensing


def trend_words(sensing: Sensing) -> str:
    """Such as `ZERO_TWO_LEFT at 24.41 Hz`, with whatever is unusual in its setup."""
    frequency = f"{sensing.freqs_hz[0]:g} Hz" if sensing.freqs_hz else "no stated frequency"
    setup = " in single threshold mode" * sensing.single_mode
    setup += f" behind a {sensing.high_pass_hz:g} Hz high pass" * (sensing.high_pass_hz > 1)
    return f"{sensing.channel} at {frequency}{setup}"


def listed_trends(logs: Iterable[Sensing]) -> str:
    return ", ".join(sorted(trend_words(each) for each in logs if each.kind == "trends")) or "none"


def setups_of(logs: Iterable[Sensing]) -> tuple[LogSetup, ...]:
    return tuple(LogSetup(channel=x.channel, single_mode=x.single_mode, high_pass_hz=x.high_pass_hz) for x in logs)


def _setup_words(setup: LogSetup | Sensing) -> str:
    return f"in {'single' if setup.single_mode else 'dual'} threshold mode behind a {setup.high_pass_hz:g} Hz high pass"


class TrendChoice(DataOptions):
    """Data options, with what other options ask of a trend. It must be known before the diary is paired with one.

    centre_hz: `--trend-hz`. ranges_hz: `--band`; a trend's centre must lie in one. side: `--implant`.
    single_mode: the threshold mode that the detector runs in, if that is settled.
    setups: those that a bundle was trained under, one for each side. They bind snapshots too.
    """

    centre_hz: float | None = None
    ranges_hz: tuple[tuple[float, float], ...] = ()
    side: str | None = None
    single_mode: bool | None = None
    setups: tuple[LogSetup, ...] = ()

    @classmethod
    def of(cls, options: DataOptions, **wanted: Any) -> "TrendChoice":
        return cls.model_construct(options.model_fields_set, **(dict(options) | wanted))

    def among(self, offered: list[list[Sensing]], source: Path | str) -> list[list[Sensing]]:
        """Each kind's logs, less those that were not asked for. With none left, other kinds may still serve."""
        chosen = []
        for logs in offered:
            try:
                wanted = self.trends(logs, source) if logs[0].kind == "trends" else logs
                chosen.append(self._as_trained(wanted, source))
            except InputError:
                if len(offered) == 1:
                    raise
        return chosen

    def trends(self, logs: list[Sensing], source: Path | str) -> list[Sensing]:
        """Those that meet every condition. One that states no frequency may be of any, but a stated match beats it."""
        kept = [each for each in logs if side_of(each.channel) == self.side] or logs  # the caller explains a lack
        for words, meets in self._conditions():
            if not (kept := [each for each in kept if meets(each)]):
                raise InputError(
                    f"{source} has no trend {words}. It logged: {listed_trends(logs)}. "
                    "Choose among these, or have the implant sense that at home first."
                )
        stated = [each for each in kept if each.freqs_hz]
        return stated if stated and (self.centre_hz or self.ranges_hz) else kept

    def _as_trained(self, logs: list[Sensing], source: Path | str) -> list[Sensing]:
        for setup in self.setups:
            own = [each for each in logs if side_of(each.channel) == side_of(setup.channel)]
            others = [x for x in own if (x.single_mode, x.high_pass_hz) != (setup.single_mode, setup.high_pass_hz)]
            if own and others == own:
                raise InputError(
                    f"{source} has {own[0].kind} of {own[0].channel} only {_setup_words(own[0])}, and the bundle was "
                    f"trained {_setup_words(setup)}. Their power does not compare: train again on these reports."
                )
            logs = [each for each in logs if each not in others]
        return logs

    def _conditions(self) -> Iterable[tuple[str, Callable[[Sensing], bool]]]:
        if centre_hz := self.centre_hz:
            yield f"at {centre_hz:g} Hz", lambda x: all(abs(hz - centre_hz) <= BIN_HZ / 2 for hz in x.freqs_hz)
        if ranges_hz := self.ranges_hz:
            yield "within --band", lambda x: all(any(a <= hz <= b for a, b in ranges_hz) for hz in x.freqs_hz)
        if self.single_mode is not None:
            own, other, flag = ("single", "dual", "--") if self.single_mode else ("dual", "single", "--no-")
            words = f"of that band in {own} threshold mode. Power in {other} threshold mode is on another scale"
            words += f", and serves only {flag}dual-threshold"
            yield words, lambda x: x.single_mode == self.single_mode
