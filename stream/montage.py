"""Which EEG channels are used, against which reference, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np

from .chunks import StreamInfo
from .errors import InputError, listing, nearest, require
from .jit import kernel
from .state import Portable

MASTOIDS = (("m1", "m2"), ("lm", "rm"), ("lmas", "rmas"), ("a1", "a2"))
EYE_CHANNELS = ("veog", "eogv", "veogu", "eog", "eog1", "fpz", "fp1", "fp2")
NEIGHBOURS_OF_PZ = ("poz", "cpz", "p1", "p2", "p3", "p4", "cz")
NOT_SCALP = re.compile(r"eog|e[ck]g|emg|^trig|^status|^sti\b|^exg?\d|^aux|^acc|^gyr|^gsr|^resp|counter|^time")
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


@dataclass(frozen=True)
class EegSettings(Portable):
    stream: str = ""
    channel: str = ""
    reference: str = ""
    eog: str = ""
    neighbour: str = ""
    cap: str = ""
    units: str = ""
    high_pass_hz: float = 0.25
    notch_hz: tuple[float, ...] = (50.0, 60.0)

    def __post_init__(self) -> None:
        require(not self.cap or self.cap in CAPS, f"cap must be one of {listing(CAPS)}")
        require(not self.units or microvolts_per(self.units), "units must be V, mV, uV or nV")
        require(0 <= self.high_pass_hz <= 4, "high_pass_hz must lie between 0 (off) and 4")
        require(all(hz >= 10 for hz in self.notch_hz), "notch_hz must hold frequencies of 10 Hz or more")


def plain_label(label: str) -> str:
    """`EEG Pz`, `PZ..` and `Pz-REF` are all `pz`."""
    label = re.sub(r"^(eeg|eog)[ _:-]+(?=[a-z])", "", label.strip().lower())
    return re.sub(r"[-_ :](ref|le|avg|ar)$", "", label.rstrip(". "))


def microvolts_per(unit: str) -> float | None:
    unit = re.sub("[µμ]", "u", unit.strip().lower()).removesuffix("s")
    if re.fullmatch(r"-?\d", unit):  # MNE-LSL writes the power of ten
        return 10.0 ** (int(unit) + 6)
    return MICROVOLTS_PER.get(unit)


@kernel
def _derive(values: np.ndarray, scales: np.ndarray, wanted: np.ndarray, reference: np.ndarray) -> np.ndarray:
    out = np.empty((len(values), 2 * len(wanted) + 2))
    for i in range(len(values)):
        total, count = 0.0, 0
        for c in reference:
            # A dead channel leaves an average of many, but a pair is no reference without both.
            if np.isfinite(values[i, c]) or len(reference) <= 2:
                total += values[i, c] * scales[c]
                count += 1
        mean = total / count if count else 0.0
        for k, c in enumerate(wanted):
            out[i, k] = values[i, c] * scales[c] - mean
            out[i, len(wanted) + k] = values[i, c]
        out[i, -2] = values[i, reference[0]] if 0 < len(reference) <= 2 else np.nan
        out[i, -1] = values[i, reference[1]] if len(reference) == 2 else np.nan
    return out


class Montage(Portable):
    """Turns a stream's samples into the referenced channels that the measures asked for.

    `rows` maps each name that could be found ("main", "eog", "neighbour" or a label) to its output column.
    """

    def __init__(self, info: StreamInfo, settings: EegSettings, names: list[str]) -> None:
        require(info.format != "string", f"The stream '{info.name}' holds text, not EEG.")
        self.notices: list[str] = []
        self._stream = info.name
        self._labels = info.labels
        self._plain = [plain_label(label) for label in info.labels]
        self._by_plug = "a3" in self._plain and "a4" in self._plain  # then A1 and A2 are not the ears
        if info.labels_guessed:
            self.notices.append(
                f"'{info.name}' does not label each of its {len(info.channels)} channels, "
                "so they are called Ch1, Ch2 and so on."
            )
        self._sites = self._cap_sites(settings.cap)
        main = self._main(settings.channel)
        found = {"main": main, "eog": self._eog(info, settings.eog, main)}
        found["neighbour"] = self._neighbour(settings.neighbour, main)
        found |= {
            n: self._find(n[1:]) if n.startswith("?") else self._index(n) for n in names if n not in found
        }
        used = {name: index for name, index in found.items() if index is not None}
        wanted = list(dict.fromkeys(used.values()))
        self.rows = {name: wanted.index(index) for name, index in used.items()}
        self.labels = {name: info.labels[index] for name, index in used.items()}
        self.width = len(wanted)
        self._wanted = np.array(wanted, np.int64)
        self._reference = np.array(self._find_reference(info, settings.reference, main), np.int64)
        require(
            self._reference.tolist() != [main],
            f"{info.labels[main]} against itself is zero. Choose another --reference, or none.",
        )
        self.reference = "average" if len(self._reference) > 2 and settings.reference == "average" else ""
        self.reference = self.reference or ",".join(info.labels[i] for i in self._reference) or "none"
        scales = [microvolts_per(settings.units or channel.unit) for channel in info.channels]
        self._scales = np.array([scale or scales[main] or 1.0 for scale in scales])

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Columns: `width` referenced channels, the same as recorded, and up to two reference electrodes."""
        if values.dtype != np.float32:
            values = values.astype(np.float64, copy=False)
        return _derive(
            np.require(values, requirements=["C", "W"]), self._scales, self._wanted, self._reference
        )

    def _cap_sites(self, cap: str) -> dict[str, str]:
        plugs = [f"{bank}{number}" for bank in "ab" for number in range(1, 33)]
        return dict(zip(CAPS[cap].lower().split(), plugs, strict=False)) if cap else {}

    def _find(self, name: str) -> int | None:
        if self._labels.count(name) == 1:
            return self._labels.index(name)
        plain = plain_label(name)
        plain = plain if plain in self._plain else self._sites.get(plain, plain)
        matches = [index for index, label in enumerate(self._plain) if label == plain]
        require(len(matches) < 2, f"'{self._stream}' has {len(matches)} channels called {name}.")
        return matches[0] if matches else None

    def _index(self, name: str) -> int:
        index = self._find(name)
        if index is None:
            hint = f"The nearest is {nearest(name, self._labels)}."
            if self._by_plug and not self._sites:
                hint = (
                    'These are BioSemi plug names, so the cap decides: set cap = "biosemi64" or "biosemi32" '
                    "under [eeg], or name the plug (Pz is A31 of 64 and A13 of 32)."
                )
            raise InputError(
                f"'{self._stream}' has no channel {name}. It has {listing(self._labels)}. {hint} "
                "Name channels with --channel and --reference, or in the launch file."
            )
        return index

    def _first(self, names: tuple[str, ...], other_than: int) -> int | None:
        unique = (name for name in names if self._plain.count(name) < 2)
        return next((i for i in map(self._find, unique) if i is not None and i != other_than), None)

    def _main(self, name: str) -> int:
        if not name and len(self._labels) == 1:
            if self._plain != ["pz"]:
                self.notices.append(f"Using {self._labels[0]}, the only channel of '{self._stream}'.")
            return 0
        return self._index(name or "Pz")

    def _eog(self, info: StreamInfo, name: str, main: int) -> int | None:
        if name:
            return None if name == "none" else self._index(name)
        typed = (i for i, channel in enumerate(info.channels) if channel.type.lower() == "eog" and i != main)
        index = self._first(EYE_CHANNELS, main)
        return next(typed, None) if index is None else index

    def _neighbour(self, name: str, main: int) -> int | None:
        if name:
            return None if name == "none" else self._index(name)
        return self._first(NEIGHBOURS_OF_PZ, main) if self._first(("pz",), -1) == main else None

    def _find_reference(self, info: StreamInfo, reference: str, main: int) -> list[int]:
        if reference.lower() == "none":
            return []
        if reference.lower() == "average":
            return [
                i
                for i, channel in enumerate(info.channels)
                if channel.type.lower() in ("", "eeg", "seeg", "ecog", "lfp")
                and not NOT_SCALP.search(channel.label.lower())
            ]
        if reference:
            return [self._index(name.strip()) for name in reference.split(",")]
        for pair in MASTOIDS[:-1] if self._by_plug else MASTOIDS:
            if all(self._plain.count(name) == 1 for name in pair):
                return [self._plain.index(name) for name in pair]
        self.notices.append(
            f"No mastoids among the labels, so {info.labels[main]} is used as recorded. "
            + ("BioSemi data is unreferenced: " if self._by_plug else "To change that, ")
            + "name the electrodes with --reference."
        )
        return []
