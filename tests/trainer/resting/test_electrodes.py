import mne
import pytest

from edge.errors import InputError
from trainer.resting.electrodes import chosen_rows, scalp_rows, sensorimotor_rows


@pytest.mark.parametrize(
    "form",
    [
        *("{}", "EEG {}-Ref", "EEG {}-REF", "EEG {}-LE", "{}..", "{}:A2", "{}-M1", "{}A2", "EEG{}", "EEG.{}", "{}Ref"),
        *("RAW_{}", "{} (µV)", "{} [uV]", "7-{}", "Ch3 {}", "{}_avg", "{}-A1A2", "{}-FCz", " {} ", "POL {}"),
    ],
)
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_spellings(form, case):
    labels = [form.format(case(name)) for name in ("FC3", "C4", "CP3", "Cz", "C3")]
    assert sensorimotor_rows(labels) == {"C3": 4, "Cz": 3, "C4": 1}


def test_old_names_become_new_and_ears_are_no_scalp():
    assert scalp_rows(["T3", "T6", "A1", "EEG A2-A1", "ECG"]) == {"P8": 1, "T7": 0}


@pytest.mark.parametrize(
    "labels",
    [
        ["F3-C3", "C3-P3", "Cz-Pz", "C4-P4"],
        ["C3-P3"],
        mne.channels.make_standard_montage("biosemi128").ch_names,
        ["ch1", "ch2", "ch3"],
    ],
)
def test_what_only_looks_like_c3_is_refused(labels):
    with pytest.raises(InputError, match="--channels"):
        sensorimotor_rows(labels)


def test_the_nearest_electrodes_are_offered():
    with pytest.raises(InputError, match=r"nearest are --channels FC5,F[34],FC6"):
        sensorimotor_rows(["AF3", "F3", "FC5", "O1", "O2", "FC6", "F4", "AF4"])


def test_choosing_by_label_electrode_and_number():
    labels = ["EEG T3:A1", "EXG 2", "O1-Ref"]
    assert chosen_rows(labels, ["3", "t7", "exg 2"]) == {"O1": 2, "T7": 0, "EXG 2": 1}
    for entry in ("0", "4", "Pz", "9" * 5000):
        with pytest.raises(InputError, match="has no channel"):
            chosen_rows(labels, [entry])
