"""Where an electrode lies on a drawing of the head, from its name. Live nodes do without MNE's montages."""

import re

import numpy as np

# Each row of the 10-05 system, from front to back. They are 5% of the way from the nasion to the inion apart.
ROWS = ["n", "nfp", "fp", "afp", "af", "aff", "f", "ffc", "fc", "fcc", "c"]
ROWS += ["ccp", "cp", "cpp", "p", "ppo", "po", "poo", "o", "oi", "i"]
SAME_ROW = {"fft": "ffc", "ft": "fc", "ftt": "fcc", "t": "c", "ttp": "ccp", "tp": "cp", "tpp": "cpp"}
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
EARS = {"m1": "tpp9", "m2": "tpp10", "lm": "tpp9", "rm": "tpp10", "lmas": "tpp9", "rmas": "tpp10"}
EARS |= {"a1": "ttp9", "a2": "ttp10"}
RING = 0.8  # through Fpz, T8 and Oz; the head's outline is at 1


def place_on_head(plain_label: str) -> tuple[float, float] | None:
    """Seen from above: x to the right ear, y to the nose. None if it is no name of the 10-05 system."""
    parts = re.fullmatch(r"([a-z]+?)(?:z|(\d{1,2})(h?))", (OLD_NAMES | EARS).get(plain_label, plain_label))
    if not parts or (name := SAME_ROW.get(parts[1], parts[1])) not in ROWS:
        return None
    row, number = ROWS.index(name), int(parts[2] or 0)
    front, side = (10 - row) / 10, (number + 1) // 2 - 0.5 * bool(parts[3])
    sign = -1 if number % 2 else 1
    if side > 5:
        return None
    if abs(front) >= RING:  # Fp1 and O1 lie on the ring itself
        angle = np.radians(18 * side)
        return float(sign * abs(front) * np.sin(angle)), float(front * np.cos(angle))
    angle = np.radians(9 * row)
    end = np.array([sign * np.sin(angle), np.cos(angle)])
    x, y = end * side / 5 if side > 4 else RING * end * side / 4 + np.array([0, front]) * (1 - side / 4)
    return float(x), float(y)
