import pytest

from edge.channels import choose_channels, electrodes, find_channel, side_of, split_side
from edge.errors import InputError


@pytest.mark.parametrize("form", ["{}", "EEG {}-REF", "{}..", "{}:A2", "EEG{}", "{} (µV)", "7-{}", "{}-FCz", "POL {}"])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_a_decoder_finds_its_electrodes_in_any_order_and_spelling(form, case):
    labels = [form.format(case(name)) for name in ("C4", "T3", "C3")]
    assert choose_channels(("C3", "C4", "T7"), labels) == [2, 0, 1]


@pytest.mark.parametrize(
    "labels", [["O1", "O2"], ["C3", "O1"], ["C3-P3", "C4-P4"], ["ch1", "ch2", "ch3"], ["C3-A1", "C3-A2", "C4"]]
)
def test_nothing_is_guessed(labels):
    with pytest.raises(InputError, match="--channel-map"):
        choose_channels(("C3", "C4"), labels)


@pytest.mark.parametrize("labels", [["ch1", "ch2"], ["EEG 1", "EEG 2"], ["0", "1"], ["EXG Channel 0", "EXG Channel 1"]])
def test_names_that_mean_nothing_are_taken_in_order(labels, caplog):
    assert choose_channels(("C3", "C4"), labels) == [0, 1]
    assert choose_channels(("C3",), labels, spare=True) == [0]
    assert "in order" in caplog.text


def test_a_map_by_name_number_and_pair():
    board = ("Fp1", "EEG C3-REF", "C4")
    assert choose_channels(("a", "b"), board, ("1,c3",)) == [0, 1]
    assert choose_channels(("a", "b"), board, ("B=1", "a=C4")) == [2, 0]
    for mapping in (("1",), ("0,1",), ("a=1", "c=2")):
        with pytest.raises(InputError, match="--channel-map"):
            choose_channels(("a", "b"), board, mapping)


def test_one_implant_of_two():
    assert choose_channels(("left_ch1",), ("ch0", "ch1"), side="left") == [1]
    assert choose_channels(("left_ch1",), ("ch0", "ch1")) == [1]
    with pytest.raises(InputError, match="right side"):
        choose_channels(("left_ch0", "left_ch1"), ("ch0", "ch1"), side="right")


def test_contacts_that_differ_never_match():
    for name, other in (("+2-0", "+0-2"), ("1-12", "11-2"), ("ACC 1", "ACC 2"), ("leftacc", "R ACC"), ("ch1", "ch01x")):
        assert find_channel(name, [other]) is None
    assert electrodes(["C3", "C12"]) == (None, None)


@pytest.mark.parametrize("name", ["leftacc", "L ACC", "ACC_left", "accLeft", "accleft", "lacc", "l-acc", "ACC.L"])
def test_one_site(name):
    side, rest = split_side(name)
    assert (side, rest.lower()) == ("left", "acc")
    assert find_channel("Left ACC", ["rightacc", name]) == 1


def test_sides_of_names_and_paths():
    for text in ("ZERO_TWO_RIGHT", "HemisphereLocationDef.Right", "RCS02R/Session1", "left/a_R_1.edf", "x/right/y.csv"):
        assert side_of(text) == "right"
    for text in ("Wright/a.edf", "leftover/a.edf", "copyright", "lfp", "R1", "ch0", "left-right", "EEG C3-LE"):
        assert side_of(text) is None


@pytest.mark.parametrize(
    ("wanted", "available"),
    [(("ch1", "ch2"), ("Channel 02", "Channel 01")), (("left_acc", "right_acc"), ("ACC (R)", "ACC (L)"))],
)
def test_numbers_and_bracketed_sides_outrank_the_order(wanted, available):
    assert choose_channels(wanted, available) == [1, 0]


def test_a_primed_electrode_is_another_place():
    with pytest.raises(InputError, match="Say which is which"):
        choose_channels(("C3", "C4"), ("C3'", "C4'"))
