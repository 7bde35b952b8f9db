"""Percept session reports, written from true times as the tablet would write them."""

import json
from datetime import UTC, datetime

DAY = 86_400
START = datetime(2025, 1, 6, tzinfo=UTC).timestamp()


def text(time_s):
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def group(name, active, hz=23.44, sides=("Left",), **settings):
    channels = [
        {
            "HemisphereLocation": f"HemisphereLocationDef.{side}",
            "Channel": "SensingElectrodeConfigDef.ONE_AND_THREE",
            "SensingSetup": {"FrequencyInHertz": hz},
        }
        | settings
        for side in sides
    ]
    return {
        "GroupId": f"GroupIdDef.GROUP_{name}",
        "ActiveGroup": active,
        "ProgramSettings": {"SensingChannel": channels},
    }


def write_report(path, visit_s, trends, lead_s=0, count=lambda time_s: (7, time_s - START + 10**7), **sections):
    """`trends` maps a side to its (true time, power, mA). `count` gives the block and counter at a true time.

    `lead_s` is the clock's lead, or gives it at a true time.
    """

    def dated(key, time_s, later_s=0):
        block, seconds = count(time_s)
        stated = text(time_s + (lead_s(time_s) if callable(lead_s) else lead_s))
        return {key: stated, f"{key}BlockId": block, f"{key}OffsetInSeconds": seconds + later_s}

    logs = {
        f"HemisphereLocationDef.{side}": {
            text(START): [
                dated("DateTime", t, 600) | {"LFP": power, "AmplitudeInMilliAmps": ma} for t, power, ma in own
            ]
        }
        for side, own in trends.items()
    }
    events = [dated("DateTime", time_s) | event for time_s, event in sections.pop("events", ())]
    report = {
        "SessionDate": text(visit_s),
        "SessionEndDate": text(visit_s + 300),
        "DeviceInformation": {
            "Initial": dated("DeviceDateTime", visit_s),
            "Final": dated("DeviceDateTime", visit_s + 300),
        },
        "Groups": {"Initial": [group("A", True, sides=trends)]},
        "DiagnosticData": {"LFPTrendLogs": logs, "EventLogs": events},
    }
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(report | sections))
    return path


def write_diary(path, times_s, ratings):
    path.write_text("time,nrs\n" + "".join(f"{text(t)},{r:.1f}\n" for t, r in zip(times_s, ratings, strict=True)))
    return path
