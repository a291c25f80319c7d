"""What a channel's label, type and unit say about it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ...core.chunks import Channel

NOT_SCALP = re.compile(
    r"eog|e[ck]g|emg|^trig|^status|^sti\b|^exg?\d|^aux|^acc|^gyr|^gsr|^resp|counter|^time|^bip|^[xyz]_dir|^ppg|^pleth"
    r"|^pulse|^eda|^temp\b|^temperature|^batt|^photo|^erg\d|^marker|^mkr|^event|^sample|^packet|^imp|^mag|^quat|^valid"
)
# The names of the 10-05 system, and the mastoids.
SITE = re.compile(
    r"(?:fp|af[fp]?|f[fc]?c|f[ft]?t|f|c[cp]?p|t[tp]?p|c|t|p[po]?o|p|oi|o|i|n)(?:z|\d{1,2}h?)|[ma][12]"
)
MICROVOLTS_PER = {"v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1.0, "microvolt": 1.0}
MICROVOLTS_PER |= {"nv": 1e-3, "nanovolt": 1e-3}

# Electrode positions of BioSemi's standard caps, in the order of the plugs A1 to A32, B1 to B32.
CAPS = {
    "biosemi32": "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 "
    "F4 F8 AF4 Fp2 Fz Cz",
    "biosemi64": "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 "
    "O1 Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 CP4 "
    "CP2 P2 P4 P6 P8 P10 PO8 PO4 O2",
}


def plain_label(label: str) -> str:
    """`EEG Pz`, `PZ..` and `Pz-REF` are all `pz`."""
    label = re.sub(r"^(eeg|eog)[ _:-]+(?=[a-z])", "", unicodedata.normalize("NFKC", label).strip().lower())
    return re.sub(r"[-_ :](ref|le|avg|ar)$", "", label.rstrip(". "))


def plain_labels(labels: Sequence[str]) -> list[str]:
    """As `plain_label`, and without a prefix that most of them share, as in `BrainVision RDA_Pz`."""
    parts = [re.fullmatch(r"(.*[ _:./-])([^\W\d_].*)", label.strip()) for label in labels]
    prefixes = Counter(part[1] for part in parts if part)
    shared = [text for text, count in prefixes.items() if count > max(len(labels) / 2, 1)]
    # In Cz-Pz and Cz-Fz, the first part is an electrode.
    prefix = next((text for text in shared if not SITE.fullmatch(plain_label(text[:-1]))), "")
    return [plain_label(label.strip().removeprefix(prefix)) for label in labels]


def electrodes_among(channels: Sequence[Channel]) -> list[int]:
    """The places of the sound electrodes. On a cap with 10-05 names, a channel with another name is none."""
    plain = plain_labels([channel.label for channel in channels])
    found = [n for n, channel in enumerate(channels) if is_electrode(replace(channel, label=plain[n]))]
    found = [n for n in found if is_electrode(channels[n])]
    sites = [n for n in found if SITE.fullmatch(plain[n]) or plain[n] in ("lm", "rm", "lmas", "rmas")]
    is_cap = len(sites) > len(found) / 2 and any(plain[n].endswith("z") for n in sites)
    return sites if is_cap else found


def microvolts_per(unit: str) -> float | None:
    unit = re.sub("[µμ]", "u", unit.strip().lower()).removesuffix("s")
    if re.fullmatch(r"-?\d", unit):  # MNE-LSL writes the power of ten
        return 10.0 ** (int(unit) + 6)
    return MICROVOLTS_PER.get(unit)


def is_electrode(channel: Channel) -> bool:
    """On or in the brain and not marked as bad, as far as its type and label tell."""
    kinds = ("", "eeg", "seeg", "ecog", "lfp")
    return channel.type.lower() in kinds and not (channel.is_bad or NOT_SCALP.search(channel.label.lower()))


def is_accelerometer(channel: Channel) -> bool:
    return bool(
        re.match(r"acc(el|[ _.-]?[xyz1-3]|$)|[xyz]_dir$", channel.label.lower())
    ) or channel.type.lower().startswith("acc")


def cap_sites(cap: str) -> dict[str, str]:
    """The plug of each site of a BioSemi cap, both as plain labels."""
    plugs = [f"{bank}{number}" for bank in "ab" for number in range(1, 33)]
    return dict(zip(CAPS[cap].lower().split(), plugs, strict=False)) if cap else {}


def next_contact(index: int, plain: list[str]) -> int | None:
    """Of `lh1` it is `lh2`, and of `lh09` it is `lh10`. A missing contact is not skipped."""
    parts = [re.fullmatch(r"(.*?)[ _-]?(\d+)", label) for label in plain]
    contacts = [(part[1], int(part[2])) if part else None for part in parts]
    own = contacts[index]
    after = own and (own[0], own[1] + 1)
    return contacts.index(after) if after and contacts.count(after) == 1 else None
