"""Options of `export --to rcs|pcs|percept`."""

from pydantic import ConfigDict, Field

from edge.schema import Options


class StimulationOptions(Options):
    """Therapy settings. They are the clinician's: painedge checks and copies them, and never chooses one."""

    model_config = ConfigDict(title="Implant stimulation (copied, never chosen)")

    low_pain_ma: float | None = Field(None, ge=0, title="MA", description="Amplitude while pain is decoded as low.")
    high_pain_ma: float | None = Field(None, ge=0, title="MA", description="Amplitude while pain is decoded as high.")
    min_ma: float | None = Field(None, ge=0, title="MA", description="The patient's lower amplitude limit.")
    max_ma: float | None = Field(None, ge=0, title="MA", description="The patient's upper amplitude limit.")
    ramp_up_s: float | None = Field(None, gt=0, title="S", description="Time to rise between the two amplitudes.")
    ramp_down_s: float | None = Field(None, gt=0, title="S", description="Time to fall between the two amplitudes.")
    stim_hz: float | None = Field(
        None, gt=0, title="HZ", description="Stimulation rate. The bands are checked against its artefacts."
    )
    program: int = Field(0, ge=0, le=3, title="N", description="The RC+S program, from 0, that the amplitudes drive.")
    veto_ma: float | None = Field(
        None, ge=0, title="MA", description="Amplitude while the veto is on. Default: the lower of the two others."
    )
    contacts: tuple[str, ...] = Field(
        (),
        title="CHANNEL=PLUS-MINUS",
        description="The RC+S contacts that recorded a channel. Default: the sessions' own.",
    )
    filters: tuple[str, ...] = Field(
        (),
        title="[CHANNEL=]HIGH,LOW1,LOW2",
        description="The RC+S filters that recorded the clips, in Hz. Default: the sessions' own.",
    )
    paused_ma: float | None = Field(
        None, ge=0, title="MA", description="A Percept's amplitude while adaptive therapy is paused, as in a recharge."
    )
