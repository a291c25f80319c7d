"""Keeps the module names that the first release documented, such as `thetamap.stream.stacc`."""

import importlib
import sys
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released name, and the modules that hold its content now.
MOVED = {
    "errors": ["core.errors"],
    "frames": ["core.frames"],
    "measure": ["core.measure"],
    "state": ["core.state"],
    "wavelets": ["core.probe", "maths.wavelets"],
    "stacc": ["measures.stacc.displacement", "measures.stacc.measure"],
}


class _Forwarder(Loader):
    """Works on demand, so that importing the package does not load numpy."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        return ModuleSpec(name, self) if package == __package__ and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for place in MOVED[module.__name__.rpartition(".")[2]]:
            content = vars(importlib.import_module(f"{__package__}.{place}"))
            vars(module).update({name: value for name, value in content.items() if name[0] != "_"})


def forwarded(name: str) -> ModuleType:
    """For `thetamap.stream.stacc` as an attribute, without an import of its own."""
    if name not in MOVED:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__package__}.{name}")


def install() -> None:
    sys.meta_path.append(_Forwarder())
