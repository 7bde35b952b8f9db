"""The contract that every kind of bundle keeps, and a new kind added with one line."""

import json
from typing import Literal

import numpy as np
import pytest

import painedge
from edge import Bundle, InputError
from edge.manifest import BaseManifest
from painedge.kinds import KINDS, Kind


class ToyManifest(BaseManifest):
    kind: Literal["toy"] = "toy"
    level: float


class ToyKind(Kind):
    name = "toy"
    targets = ("text",)

    def predict(self, bundle, data, options):
        return {"score": [bundle.manifest(ToyManifest).level], "probability": [0.5]}

    def report(self, bundle):
        return f"<!doctype html>{bundle.id}<footer>Made by painedge 0</footer>"

    def export(self, bundle, to, firmware, stimulation):
        if to == "text":
            return {"level.txt": f"{bundle.id} {bundle.manifest(ToyManifest).level}"}
        return super().export(bundle, to, firmware, stimulation)


@pytest.fixture
def toy(tmp_path):
    path = Bundle.of(ToyManifest(level=3), {}).save(tmp_path / "toy").path
    with pytest.raises(InputError, match="unknown here"):
        painedge.load(path)
    KINDS.append(ToyKind())
    yield path
    KINDS.pop()


def test_a_toy_kind_needs_only_its_class_and_one_line(cli, toy, tmp_path):
    assert cli("predict", toy, "anything", "--json").json["score"] == [3]
    assert cli("export", toy, "--to", "text", "--out", tmp_path / "out").code == cli("report", toy).code == 0
    assert (tmp_path / "out" / "level.txt").read_text().endswith(" 3.0")
    assert "It has: predict, report, export --to text" in cli("run", toy, "--board", "synthetic").err


@pytest.mark.parametrize("name", [*(kind.name for kind in KINDS), "toy"])
def test_a_kind_does_what_it_offers_and_refuses_the_rest(name, toy, data, clinic, tmp_path):
    released = data.parent / "released" / "bc24832"
    path, rows, scenario = {
        "decoder": (released / "lda", clinic / "clips.csv", "no-pain"),
        "implant": (released / "rcs", clinic / "clips.csv", "no-pain"),
        "onset": (released / "onset", None, "evoked"),
        "sensitivity": (released / "sensitivity", data / "predict_paf" / "subjects.csv", None),
        "toy": (toy, clinic / "clips.csv", None),
    }[name]
    model, kind = painedge.load(path), next(kind for kind in KINDS if kind.name == name)
    assert model.kind == name and len(repr(model)) < 100 + len(str(path))
    assert json.loads(json.dumps(model.figures, allow_nan=False))["verdict"] == model.verdict
    assert painedge.load(model.save(tmp_path / "copy")).id == model.id

    def streams():
        decoder = model.stream()
        dead = np.nan if name == "implant" else 0.0  # an implant does not judge its signal
        decisions = decoder.push(np.full((len(decoder.channels), round((2 + decoder.hop_s) * decoder.sfreq)), dead))
        return decisions and not any(decision.valid or decision.state for decision in decisions)

    def exports(to):
        return any(model.id.encode() in path.read_bytes() for path in model.export(to, tmp_path / to))

    promises = {
        "predict": lambda: model.predict(rows or path)["probability"].dropna().between(0, 1).mean() == 1,
        "check": lambda: model.check(rows or path)["status"],
        "plan": lambda: model.plan(runs=20, effect=4)["prompts"],
        "report": lambda: model.id in model.report(),
        "run": streams,
        "hil": lambda: model.hil(scenario=scenario)["decisions"],
        **{f"export --to {to}": lambda to=to: exports(to) for to in {t for each in KINDS for t in each.targets}},
    }
    if name == "implant":  # it was trained for one device, and says so of the others
        del promises["export --to pcs"], promises["export --to percept"]
        with pytest.raises(InputError, match="Train it again"):  # the release did not keep what a plan needs
            promises.pop("plan")()
    for ability, keeps in promises.items():
        if ability in kind.abilities:
            assert keeps(), ability
        else:
            with pytest.raises(InputError, match=path.name):
                keeps()
