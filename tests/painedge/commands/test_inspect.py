import base64
import csv
import io
import json
import re
import shlex
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

pytestmark = pytest.mark.draws


def test_an_rcs_session(cli, data):
    folder = data / "rcs" / "stim_250hz"
    result = cli("inspect", folder, "--json").json
    [recording] = result["recordings"]
    packets = json.loads((folder / "RawDataTD.json").read_text())[0]["TimeDomainData"]
    samples_mv = np.concatenate([packet["ChannelSamples"][0]["Value"] for packet in packets])
    assert (result["format"], recording["sfreq"], recording["n_samples"], recording["n_gaps"]) == ("rcs", 250, 7044, 0)
    assert recording["std_uv"] == pytest.approx([1000 * samples_mv.std()])


def test_a_folder_with_a_table_and_a_damaged_file(cli, data, tmp_path):
    shutil.copyfile(data / "formats" / "test_bdf_stim_channel.bdf", tmp_path / "good.bdf")
    (tmp_path / "bad.edf").write_bytes((data / "formats" / "eegmat_Subject31_1.edf").read_bytes()[:900])
    (tmp_path / "diary.csv").write_text("time,nrs,name\n2024-03-15 09:00,7,Ada\n2024-03-15 15:00,,Ada\n")
    outcome = cli("inspect", tmp_path, "--plot", tmp_path / "plot.png")
    assert re.search(r"good\.bdf .* C3, C4, Cz, Status +500 +10\.0 +0 +9", outcome.out)
    assert re.search(r"nrs +numbers +1\n", outcome.out)
    assert re.search(r"bad\.edf +unreadable", outcome.out)
    assert "Ada" not in outcome.out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    for arguments, cause in [(["bad.edf"], "bad.edf"), (["good.bdf", "--plot", tmp_path / "plot.png"], "--force")]:
        refused = cli("inspect", tmp_path / arguments[0], *arguments[1:])
        assert (refused.code, refused.out, cause in refused.err) == (2, "", True)


def everything_in(folder, *outcomes, pattern="*"):
    """All that was printed and written, with embedded pictures unpacked."""
    assert all(outcome.code == 0 for outcome in outcomes), [outcome.err for outcome in outcomes]
    texts = [path.read_text(errors="replace") for path in folder.rglob(pattern) if path.is_file()]
    pictures = [
        base64.b64decode(code).decode() for text in texts for code in re.findall(r"svg\+xml;base64,([\w+/=]+)", text)
    ]
    return "\n".join([*texts, *pictures, *(outcome.out + outcome.err for outcome in outcomes)])


def test_no_identifier_of_a_percept_report_reaches_an_output(cli, data, tmp_path):
    report, out = tmp_path / "Demo_Patient_123456.json", tmp_path / "out"
    shutil.copyfile(original := next(data.glob("percept/*DEMO.json")), report)
    times = (datetime(2025, 4, 9, 9) + timedelta(hours=7 * n) for n in range(60))
    (tmp_path / "diary.csv").write_text(
        "mrn,time,nrs\n" + "".join(f"123456,{time},{n % 7}\n" for n, time in enumerate(times))
    )
    inspected = cli("inspect", original, "--json", "--plot", out / "plot.svg")
    assert [log["n"] for log in inspected.json["logs"]] == [56, 56, 7124, 7124]
    trained = cli(
        "train", report, "--reports", tmp_path / "diary.csv", "--target", "nrs", "--permutations", 0, "--out", out / "b"
    )
    text = everything_in(out, inspected, cli("inspect", original), trained)
    assert not re.findall(r"Demo|MRN|(?<![\d.])123456|NPI_FOLLOWUP|1959-06", text)


def test_no_subject_field_of_an_rcs_reaches_an_output(cli, data, tmp_path):
    shutil.copytree(data / "rcs" / "stim_500hz", tmp_path / "session", copy_function=shutil.copyfile)
    rows = "".join(f"session,{1 + 3 * n},3,{n % 2 * 5}\n" for n in range(12))
    (tmp_path / "list.csv").write_text("file,start_s,duration_s,nrs\n" + rows)
    out = tmp_path / "out"
    text = everything_in(
        out,
        cli("inspect", tmp_path / "session", "--json", "--plot", out / "plot.svg"),
        cli(
            "train",
            tmp_path / "list.csv",
            "--target",
            "nrs",
            "--window",
            3,
            "--gap",
            0,
            "--permutations",
            0,
            "--out",
            out / "b",
            "--json",
        ),
    )
    assert not re.findall(r"BenchtopR|NPC700378H|new firmware|315590400|GPi\b(?![\w+/=])", text)


def test_headers_stay_text(cli, tmp_path):
    names, rng = ["</script><script>alert(1)", "=1+1", "*/ #error x /*"], np.random.default_rng(0)
    with (tmp_path / "t.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([["nrs", *names], *([n % 2 * 5, *rng.normal(n % 2, 1, 3)] for n in range(40))])
    bundle, out = tmp_path / "b", tmp_path / "c"
    assert cli("train", tmp_path / "t.csv", "--target", "nrs", "--permutations", 0, "--out", bundle).code == 0
    written = everything_in(bundle, pattern="*.html")
    assert "&lt;/script&gt;" in written
    assert "<script" not in written
    assert cli("export", bundle, "--to", "fixed", "--out", out).code == 0
    for header in out.glob("*.h"):
        code = re.sub(r'"(\\.|[^"\\\n])*"|/\*.*?\*/|//[^\n]*', "", header.read_text(), flags=re.DOTALL)
        assert not re.search(r"script|#error x|=1\+1", code)
    assert any(out.glob("*.h"))
    assert cli("study", tmp_path / "t.csv", "--target", "nrs", "--permutations", 0, "--out", tmp_path / "s").code == 0
    cells = [
        cell for path in tmp_path.glob("s/*.csv") for row in csv.reader(io.StringIO(path.read_text())) for cell in row
    ]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_simulate_then_retrain_from_one_settings_file(cli, tmp_path):
    simulated = cli("simulate", "--out", tmp_path / "my patient", "--clips", 24, "--format", "pcs")
    suggested = shlex.split(simulated.out.partition("Next: ")[2].partition("painedge ")[2])
    assert suggested[:2] == ["train", str(tmp_path / "my patient" / "clips")]
    (tmp_path / "patient.toml").write_text(
        'data = "my patient/clips"\nreports = "my patient/diary.csv"\nout = "decoder"\ntarget = "nrs"\n'
        'timezone = "America/Los_Angeles"\nsfreq = 420.1\nexclude = ["58-62"]\npermutations = 0\n'
        'pain_side = "left"\n[regions]\nleft_ch1_E3-E1 = "left acc"\n'
    )
    assert cli("train", "--config", tmp_path / "patient.toml", "--json").json["n"] == 24
    assert json.loads((tmp_path / "decoder" / "manifest.json").read_text())["front_end"]["sfreq"] == 420.1
