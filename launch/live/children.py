"""The node processes on this computer."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from ...nodes.system import apart_from_terminal, open_shared_log
from ...stream.pipeline import Analysis

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def plugin_sources(analysis: Analysis) -> dict[str, str]:
    """By node. A node learns what to import from its parent process, and never from a message."""
    return {plugin.kind.node: plugin.source for plugin in analysis.plugins}


class NodeProcesses:
    """`start` is what each node reads from its standard input, where no process list shows it."""

    def __init__(self, start: dict[str, Any], log: Path) -> None:
        self._start, self._log = start, log
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def spawn(self, name: str) -> None:
        self.kill(name)
        with open_shared_log(self._log) as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "thetamap.nodes", name],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=ONE_THREAD | dict(os.environ),
                **apart_from_terminal(),
            )
        self._processes[name] = process
        assert process.stdin
        with contextlib.suppress(OSError):  # it has died already, which `exited` will show
            process.stdin.write(json.dumps(self._start).encode() + b"\n")
            process.stdin.flush()

    def exited(self) -> dict[str, int]:
        """The status of each node that has ended since the last call."""
        ended = {
            name: process.returncode
            for name, process in self._processes.items()
            if process.poll() is not None
        }
        for name in ended:
            self.kill(name)
        return ended

    def kill(self, name: str) -> None:
        if process := self._processes.pop(name, None):
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                assert process.stdin
                process.stdin.close()

    def close(self) -> None:
        for process in self._processes.values():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        for name in list(self._processes):
            self.kill(name)
