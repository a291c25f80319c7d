"""The chain of ezmsg_chain.py in timeflux: `timeflux_chain.py EEG MOTION OUTLET`.

One graph at rate 0, which is timeflux's setting for "as fast as possible".
"""

import sys

from timeflux.core.manager import Manager
from timeflux.core.node import Node

FILTER = "timeflux_dsp.nodes.filters", "IIRFilter"
chain = [
    ("timeflux.nodes.lsl", "Receive", {"value": sys.argv[1]}),
    ("timeflux_chain", "Reference", {}),
    (*FILTER, {"filter_type": "highpass", "frequencies": [0.25], "order": 1}),
    (*FILTER, {"filter_type": "bandstop", "frequencies": [49, 51], "order": 1}),
    (*FILTER, {"filter_type": "bandpass", "frequencies": [4, 8], "order": 2}),
    ("timeflux_chain", "Square", {}),
    ("timeflux.nodes.lsl", "Send", {"name": sys.argv[3], "type": "Feedback"}),
]


# Nodes of our own, as its manual advises for small jobs. Its Expression node would cost it more.
class Reference(Node):
    def update(self):
        if self.i.ready():
            x = self.i.data.values
            self.o.set(x[:, :1] - (x[:, 1:2] + x[:, 2:3]) / 2, self.i.data.index, ["Pz"], self.i.meta)


class Square(Node):
    def update(self):
        if self.i.ready():
            self.o.data = self.i.data**2


if __name__ == "__main__":
    nodes = [
        {"id": f"n{n}", "module": m, "class": c, "params": params} for n, (m, c, params) in enumerate(chain)
    ]
    edges = [{"source": f"n{n}", "target": f"n{n + 1}"} for n in range(len(chain) - 1)]
    Manager({"graphs": [{"id": "chain", "nodes": nodes, "edges": edges, "rate": 0}]}).run()
