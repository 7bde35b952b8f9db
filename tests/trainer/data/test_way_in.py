"""Files and data in memory take one path, on which each clip is read once."""

import json
import pickle
from collections import Counter
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pytest

from edge.errors import InputError
from hil_sim.formats.plain import write_npz
from trainer.data import store
from trainer.data.load import load_dataset
from trainer.data.memory import in_memory
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import fit
from trainer.readers import edf, formats
from trainer.recording import Recording

RNG = np.random.default_rng(0)
TIMES = [datetime(2024, 3, 5, 8, 10, tzinfo=UTC) + timedelta(minutes=611 * n) for n in range(12)]
NRS = [n % 7 for n in range(12)]
CLIPS_UV = RNG.normal(0, 10, (12, 2, 3000))
INFO = mne.create_info(["C3", "C4"], 100.0, "eeg")
RATED = DataOptions(target="nrs", timezone="UTC")


@pytest.fixture
def reads(monkeypatch):
    counts = Counter()

    def counting(read):
        return lambda path, *arguments: counts.update([path]) or read(path, *arguments)

    monkeypatch.setattr(edf, "_open_edf", counting(edf._open_edf))
    monkeypatch.setattr(formats, "read", counting(formats.read))
    return counts


@pytest.mark.parametrize("flags", [(), ("--device", "rcs")])
def test_with_no_cache_each_clip_is_read_once(cli, clinic, tmp_path, reads, monkeypatch, flags):
    monkeypatch.setenv("PAINEDGE_CACHE", str(tmp_path / "cache"))
    clips, out = clinic / "clips.csv", tmp_path / "b"
    trained = cli("train", clips, "--target", "nrs", "--no-cache", "--permutations", 0, "--out", out, *flags)
    assert trained.code == 0, trained.err
    assert (len(reads), set(reads.values())) == (60, {1})
    assert len(cli("predict", out, clips, "--no-cache", "--json").json["score"]) == 60
    assert "trained on every one" in cli("check", out, clips, "--no-cache").err
    assert set(reads.values()) == {3}
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(("limit", "n_reads"), [("MEMORY_BYTES", 1), ("MAX_BYTES", 2)])
def test_signal_past_a_limit_is_the_same(tmp_path, reads, monkeypatch, limit, n_reads):
    monkeypatch.setattr(store, limit, 100_000)
    for number, clip_uv in enumerate(CLIPS_UV):
        write_npz(Recording(clip_uv, 100.0, ("C3", "C4"), "npz", TIMES[number]), tmp_path / f"{number:02}.npz")
    dataset = load_dataset(tmp_path, DataOptions())
    loaded = [clip.load().data_uv for clip in dataset.clips]
    np.testing.assert_allclose(loaded, CLIPS_UV, atol=1e-4)
    assert max(reads.values()) == n_reads
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dataset)).clips[5].load().data_uv, loaded[5])


def test_a_dataframe_gives_the_bundle_of_its_file(data, tmp_path):
    frame = pd.DataFrame(json.loads((data / "study" / "CP1_bndpwrbl.json").read_text()))
    frame.to_csv(tmp_path / "t.csv", index=False)
    options = TrainOptions(permutations=20)
    bundles = [
        fit(load_dataset(source, DataOptions(target="nrs")), options, target="nrs").bundle
        for source in (tmp_path / "t.csv", in_memory(frame))
    ]
    assert bundles[0].document == bundles[1].document


@pytest.mark.parametrize(
    "make",
    [
        lambda x: in_memory(x, "nrs", NRS, TIMES),
        lambda x: in_memory(x.tolist(), "nrs", pd.Series(NRS, index=range(50, 62)), pd.DatetimeIndex(TIMES)),
        lambda x: in_memory(pd.DataFrame(x, pd.DatetimeIndex(TIMES), ["a", "b"]).assign(nrs=pd.array(NRS, "Int64"))),
        lambda x: in_memory(pd.DataFrame(x, pd.DatetimeIndex(TIMES).tz_localize(None).to_period("min")), "nrs", NRS),
        lambda x: in_memory(pd.DataFrame(x, pd.DatetimeIndex(TIMES) - TIMES[0]), "nrs", NRS),
        lambda x: in_memory(x, "nrs", NRS, [time - TIMES[0] for time in TIMES]),
        lambda x: in_memory(x, times=TIMES, reports=pd.DataFrame({"when": TIMES, "nrs": NRS})),
    ],
)
def test_features_in_memory(make):
    features = CLIPS_UV[:, :, 0]
    dataset = load_dataset(make(features), RATED)
    assert (dataset.features.tolist(), dataset.ratings.tolist()) == (features.tolist(), NRS)
    assert dataset.days == pytest.approx(np.arange(12) * 611 / 1440)


def test_the_column_that_the_ratings_came_from_is_no_feature():
    frame = pd.DataFrame({"a": CLIPS_UV[:, 0, 0], "outcome": np.array(NRS) + 0.5, "stamp": TIMES})
    assert load_dataset(in_memory(frame, "nrs", frame["outcome"], frame["stamp"]), RATED).feature_names == ("a",)


def test_masked_values_are_missing():
    features = np.ma.masked_equal(CLIPS_UV[:, :, 0], CLIPS_UV[0, 0, 0])
    assert load_dataset(in_memory(features, "nrs", NRS), RATED).ratings.tolist() == NRS[1:]


def raws():
    return [
        mne.io.RawArray(x * 1e-6, INFO, verbose=False).set_meas_date(t) for x, t in zip(CLIPS_UV, TIMES, strict=True)
    ]


@pytest.mark.parametrize(
    "make",
    [
        lambda: in_memory(CLIPS_UV, "nrs", NRS, TIMES, ["C3", "C4"], 100),
        lambda: in_memory(CLIPS_UV / 1000, "nrs", NRS, TIMES, ["C3", "C4"], 100, units="mV"),
        lambda: in_memory(mne.EpochsArray(CLIPS_UV * 1e-6, INFO, verbose=False), "nrs", NRS, TIMES),
        lambda: in_memory(
            mne.EpochsArray(CLIPS_UV * 1e-6, INFO, metadata=pd.DataFrame({"nrs": NRS, "time": TIMES}), verbose=False)
        ),
        lambda: in_memory(raws(), "nrs", NRS),
        lambda: in_memory(raws(), reports=pd.DataFrame({"time": TIMES, "nrs": NRS})),
    ],
)
def test_signal_in_memory(make):
    dataset = load_dataset(make(), RATED)
    assert (dataset.channels, dataset.sfreq, dataset.ratings.tolist()) == (("C3", "C4"), 100, NRS)
    np.testing.assert_allclose([clip.load().data_uv for clip in dataset.clips], CLIPS_UV)
    assert dataset.days == pytest.approx(np.arange(12) * 611 / 1440)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": CLIPS_UV}, "sfreq"),
        ({"data": CLIPS_UV[:, :, 0], "ratings": NRS[1:]}, "12 rows"),
        ({"data": CLIPS_UV.swapaxes(1, 2), "sfreq": 100}, "clips, channels, samples"),
        ({"data": CLIPS_UV[:, :, 0] * 1j}, "complex"),
        ({"data": pd.DataFrame({"a": NRS}), "names": ["b"]}, "has its own"),
        ({"data": pd.DataFrame({"a": NRS})[::-1], "ratings": pd.Series(NRS)}, "another order"),
        ({"data": {"nrs": NRS}}, "Give a path, a DataFrame"),
        ({"data": pd.DataFrame()}, "empty"),
        ({"data": "table.csv", "ratings": NRS}, "only with data in memory"),
    ],
)
def test_what_cannot_be_data(arguments, message):
    with pytest.raises(InputError, match=message):
        in_memory(**arguments)


@pytest.mark.parametrize("suffix", ["_raw.fif", ".edf"])
def test_the_ledger_and_bad_stretches_of_a_long_recording(tmp_path, suffix):
    raw = mne.io.RawArray(np.hstack(list(CLIPS_UV)) * 1e-6, INFO, verbose=False).set_meas_date(TIMES[0])
    raw.set_annotations(mne.Annotations([60, 200], [15, 9], ["BAD_movement", "walk"]))
    path = tmp_path / f"long{suffix}"
    raw.export(path, verbose=False) if suffix == ".edf" else raw.save(path, verbose=False)
    diary = pd.DataFrame({"time": [TIMES[0] + timedelta(seconds=s) for s in (100, 220, 400)], "nrs": [4, 4, 4]})
    for source in (path, raw):
        dataset = load_dataset(in_memory(source, reports=diary), RATED)
        assert [np.isnan(clip.load().data_uv[0]).sum() for clip in dataset.clips] == [500, 0, 0]
        assert [entry.offset_s for entry in dataset.ledger[:3]] == [-30, -30, -70]
        assert dataset.ledger[0].clip.endswith(" from 70 s")
    assert np.isfinite(raw.get_data()).all()
