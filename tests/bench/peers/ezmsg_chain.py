"""Pz against the mastoids, high-pass, notch, theta band and its square: `ezmsg_chain.py EEG MOTION OUTLET`.

In one process, which is ezmsg's quickest way, and on LSL's own clock.
"""

import sys

import ezmsg.core as ez
import numpy as np
import pylsl
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.lsl.outlet import LSLOutletUnit
from ezmsg.sigproc.affinetransform import AffineTransform
from ezmsg.sigproc.butterworthfilter import ButterworthFilter
from ezmsg.sigproc.math.pow import Pow

weights = np.zeros((72, 1))
weights[:3, 0] = 1, -0.5, -0.5
chain = {
    "IN": LSLInletUnit(info=LSLInfo(name=sys.argv[1]), use_lsl_clock=True, processing_flags=pylsl.proc_none),
    "REFERENCE": AffineTransform(weights=weights),
    "HIGH_PASS": ButterworthFilter(order=1, cuton=0.25, coef_type="sos"),
    "NOTCH": ButterworthFilter(order=1, cuton=51, cutoff=49, coef_type="sos"),
    "THETA": ButterworthFilter(order=2, cuton=4, cutoff=8, coef_type="sos"),
    "POWER": Pow(exponent=2),
    "OUT": LSLOutletUnit(stream_name=sys.argv[3], stream_type="Feedback", assume_lsl_clock=True),
}
units = list(chain.values())
links = [(first.OUTPUT_SIGNAL, second.INPUT_SIGNAL) for first, second in zip(units, units[1:], strict=False)]
if __name__ == "__main__":
    ez.run(components=chain, connections=links, force_single_process=True)
