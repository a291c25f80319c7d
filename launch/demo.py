"""The whole loop on a synthetic participant, with LSL kept on this machine."""

import multiprocessing
import os
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..nodes.network import LOOPBACK
from ..nodes.spec import Outputs
from ..sim.formats.inputs import in_time_order
from ..sim.formats.lsl import confine_lsl
from ..sim.formats.recording import Piece, Track
from ..sim.participant import Participant, Truth
from ..stream.errors import RunFailed
from .run import run
from .settings import parse_launch, read_launch_file, shipped_launch_files
from .supervisor import Supervisor


def demo(out: Path, truth: Truth, seconds: float, speed: float, config: Path | None) -> dict[str, Any] | None:
    name = f"Demo{os.getpid()}"
    content = read_launch_file(config or shipped_launch_files()["demo"])
    # The usual ports where they are free, so that a VR scene set up for a run works with the demo too.
    for output, default in vars(Outputs()).items():
        if getattr(default, "port", 0) and not _is_free(default.port):
            content.setdefault("outputs", {}).setdefault(output, {}).setdefault("port", 0)
    streams = {"eeg.stream": f"{name}-EEG", "motion.stream": f"{name}-Motion"}
    launch = parse_launch(content, streams, str(config or ""))
    with tempfile.TemporaryDirectory() as folder:
        confine_lsl(folder)
        walker = multiprocessing.get_context("spawn").Process(
            target=_walk, args=(truth, name, seconds, speed), daemon=True
        )
        walker.start()

        def end_with_walker(supervisor: Supervisor) -> None:
            if walker.exitcode and not supervisor.stopping:
                supervisor.failure = RunFailed("The synthetic participant stopped unexpectedly.")
            supervisor.stopping |= not walker.is_alive()

        try:
            return run(launch, out, each_turn=end_with_walker)
        finally:
            walker.kill()
            walker.join()


def _is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def _walk(truth: Truth, name: str, seconds: float, speed: float) -> None:
    from ..sim.replay import STEP_S, Player

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    participant, streams = Participant(truth), truth.streams(name)

    def pieces() -> Iterator[tuple[int, Piece]]:
        while participant.time < seconds:
            step = participant.step(min(0.25, seconds - participant.time))
            tracks = [Track.from_arrays(info, *piece) for info, piece in zip(streams, step, strict=True)]
            yield from in_time_order(tracks, STEP_S * speed)

    player = Player(streams, speed)
    player.wait_for_consumers()
    player.play(pieces())
    player.close()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
