"""Simulated RC+S session folders, and edited copies of real ones."""

import json
import shutil

import numpy as np

from firmware_params.implants.formats import rcs
from firmware_params.implants.power import counts_per_uv, magnitudes
from firmware_params.implants.twin import Twin

LISTS = {"RawDataTD": "TimeDomainData", "RawDataPower": "PowerDomainData", "RawDataFFT": "FftData"}
UNIX_S = 1_700_000_000


def edited(source, folder, **edits):
    """Each edit takes a file's packets and returns new ones. None deletes the file."""
    folder.mkdir()
    for path in source.iterdir():
        shutil.copyfile(path, folder / path.name)
    for name, edit in edits.items():
        path = folder / f"{name}.json"
        if edit is None:
            path.unlink()
            continue
        document = json.loads(path.read_text())
        if name in LISTS:
            document[0][LISTS[name]] = edit(document[0][LISTS[name]])
        path.write_text(json.dumps(document if name in LISTS else edit(document)))
    return folder


def _packet(count, time_s, **fields):
    header = {
        "dataTypeSequence": count % 256,
        "systemTick": round(time_s * 1e4) % 65536,
        "timestamp": {"seconds": 700_000_000 + int(time_s)},
    }
    host_ms = round(1000 * (UNIX_S + time_s))
    return {"Header": header, "PacketGenTime": host_ms, "PacketRxUnixTime": host_ms + 60, **fields}


def write_session(folder, *programs, seconds=20, lag_s=0.04, skipped_ffts=3, streamed_bins=slice(0, None)):
    """The programs run in turn, a second apart. Logging starts `skipped_ffts` after each does."""
    rng, settings = np.random.default_rng(0), []
    streams = {name: [] for name in (*LISTS, "AdaptiveLog")}
    for number, program in enumerate(programs):
        sensing, start_s = program.sensing, number * (seconds + 1) + 1
        document = rcs.write(program)
        trims = [
            {"name": f"cfg_config_data.dev.HT_sns_amp{channel.slot + 1}_gain250_trim", "actualValue": [channel.trim]}
            for channel in sensing.channels
        ]
        document["SensingConfig"]["fftConfig"]["streamOffsetBins"] = streamed_bins.start
        info = {"HostUnixTime": 1000 * (UNIX_S + start_s - 0.5)}
        settings.append(document | {"RecordInfo": info, "FactorySettings": trims, "Simulated": True})
        codes = {
            "SampleRate": [250, 500, 1000].index(sensing.sfreq),
            "FftSize": document["SensingConfig"]["fftConfig"]["size"],
        }
        t = np.arange(round(seconds * sensing.sfreq)) / sensing.sfreq
        swell = 1.1 + np.sin(2 * np.pi * np.outer(0.25 + 0.1 * np.arange(len(sensing.channels)), t))
        gain = counts_per_uv(sensing)[:, None]
        signal_uv = np.rint(rng.normal(0, 100, swell.shape) * swell * gain) / gain
        size = round(sensing.sfreq / 10)
        for count, end in enumerate(range(size, len(t) + 1, size)):
            samples = [
                {"Key": channel.slot, "Value": (row[end - size : end] / 1000).round(6).tolist()}
                for channel, row in zip(sensing.channels, signal_uv, strict=True)
            ]
            streams["RawDataTD"].append(_packet(count, start_s + t[end - 1], ChannelSamples=samples, **codes))

        trace = Twin(program).push(signal_uv)
        spectra_mv = magnitudes(signal_uv, np.rint(trace.t * sensing.sfreq).astype(int), sensing) / gain / 1000
        for row in range(skipped_ffts, len(trace.t)):
            time_s, bands = start_s + trace.t[row] + lag_s + rng.uniform(-0.008, 0.008), np.zeros(8, int)
            bands[rcs.band_bits(sensing)] = trace.power[row]
            over = bool(trace.over_range[row].any())
            streams["RawDataPower"].append(
                _packet(row, time_s, Bands=bands.tolist(), IsPowerChannelOverrange=over, **codes)
            )
            spectrum = spectra_mv[row, 0, streamed_bins].round(6).tolist()
            streams["RawDataFFT"].append(
                _packet(row, time_s, Channel=sensing.channels[0].slot, FftOutput=spectrum, **codes)
            )
            update = {
                "CurrentAdaptiveState": int(trace.state[row]) if program.therapy else 15,
                "CurrentProgramAmplitudesInMilliamps": [round(float(np.nan_to_num(trace.amplitude_ma[row])), 1)] * 4,
                "IsInHoldOffOnStartup": any(row < each.holdoff * each.update_rate for each in program.detectors),
            }
            for index in range(len(program.detectors)):
                update[f"Ld{index}DetectionStatus"] = int(trace.status[row, index])
                update[f"Ld{index}Status"] = {"output": int(trace.output[row, index]) % 2**32}
            streams["AdaptiveLog"].append({"AdaptiveUpdate": _packet(row, time_s, **update)})
    folder.mkdir()
    (folder / "DeviceSettings.json").write_text(json.dumps(settings))
    for name, packets in streams.items():
        (folder / f"{name}.json").write_text(json.dumps([{LISTS[name]: packets}] if name in LISTS else packets))
    return folder
