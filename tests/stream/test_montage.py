from dataclasses import replace

import mne
import numpy as np
import pytest

from thetamap.sim.formats.header import parse_header
from thetamap.stream.errors import InputError
from thetamap.stream.montage import CAPS, EegSettings, Montage
from thetamap.stream.selection import choose

from support.feeding import HEAD, eeg_info

BIOSEMI = eeg_info(
    "Trig1", *(f"{bank}{n}" for bank in "AB" for n in range(1, 33)), *(f"EX{n}" for n in range(1, 9))
)


def main_channel(info, **settings):
    """Channel n holds n², so the result shows which channels went into it."""
    montage = Montage(info, EegSettings(**settings), [])
    return montage.apply(np.arange(len(info.channels))[None] ** 2.0)[0, 0], montage.notices


@pytest.mark.parametrize("label", ["Pz", "PZ", "Pz..", "EEG Pz", "Pz-REF", " pz "])
@pytest.mark.parametrize("mastoids", [("M1", "M2"), ("EEG A1-REF", "EEG A2-REF")])
def test_pz_is_taken_against_the_mastoids_however_they_are_spelt(label, mastoids):
    assert main_channel(eeg_info("POz", *mastoids, label)) == (9 - (1 + 4) / 2, [])


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [("uV", 1), ("µV", 1), ("microvolts", 1), ("", 1), ("V", 1e6), ("mV", 1e3), ("-6", 1), ("0", 1e6)],
)
def test_units_become_microvolts(unit, microvolts):
    assert main_channel(eeg_info("Cz", "Pz", unit=unit))[0] == pytest.approx(microvolts)


def test_references():
    info = eeg_info("Cz", "Pz", "Oz", "VEOG", "Status")
    assert main_channel(info, reference="average")[0] == pytest.approx(1 - 5 / 3)
    assert main_channel(info, reference="oz")[0] == -3
    value, notices = main_channel(info)
    assert value == 1 and "as recorded" in notices[0]


def test_biosemi_plugs_need_the_cap_and_a1_a2_are_not_the_ears():
    with pytest.raises(InputError, match='cap = "biosemi64"'):
        main_channel(BIOSEMI)
    value, notices = main_channel(BIOSEMI, cap="biosemi64")
    assert value == 31**2 and "unreferenced" in notices[0]
    assert main_channel(BIOSEMI, cap="biosemi64", reference="EX1,EX2")[0] == 31**2 - (65**2 + 66**2) / 2
    assert main_channel(BIOSEMI, channel="A31", reference="average")[0] == 31**2 - np.mean(
        np.arange(1, 65) ** 2
    )


@pytest.mark.parametrize("cap", CAPS)
def test_cap_layouts_agree_with_mne(cap):
    assert CAPS[cap].split() == mne.channels.make_standard_montage(cap).ch_names


@pytest.mark.parametrize("labels", [0, 7])
def test_missing_labels_give_fallback_names_and_a_warning(labels):
    channels = "<channel><label>Pz</label></channel>" * labels
    info = parse_header(
        "<info><name>Amp</name><channel_count>8</channel_count><nominal_srate>250</nominal_srate>"
        f"<channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    value, notices = main_channel(info, channel="Ch3")
    assert value == 4 and "Ch1, Ch2" in notices[0]
    with pytest.raises(InputError, match=r"no channel Pz.*Ch8.*--channel"):
        main_channel(info)


def test_a_wrong_channel_names_the_nearest():
    with pytest.raises(InputError, match=r"no channel Pzz.*nearest is Pz"):
        main_channel(eeg_info("Cz", "Pz"), channel="Pzz")
    with pytest.raises(InputError, match="against itself"):
        main_channel(eeg_info("Cz", "Pz"), reference="Pz")


def test_two_streams_with_one_name_are_listed_not_guessed():
    twins = [replace(eeg_info("Pz"), host=host, source_id=f"id-{host}") for host in ("left", "right")]
    with pytest.raises(InputError, match=r"type EEG, host left, source id id-left.*host right"):
        choose("eeg", [HEAD, *twins], "Amp", "here")
    assert choose("eeg", twins, "Amp@right", "here") is choose("eeg", twins, "id-right", "here") is twins[1]
