"""A live run from start to summary."""

import contextlib
import os
import secrets
import signal
import threading
import time
import uuid
import webbrowser
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...formats.xdf.session import open_session, read_donor
from ...nodes import checkpoint
from ...nodes.network import Network
from ...nodes.spec import RunSpec
from ...reports.report import write_report
from ...reports.summary import Outcome, build_summary, prepare_folder, write_json, write_results
from ...stream.core.errors import InputError, RunFailed
from ...stream.core.measure import Results
from ...study.analyze import analyze
from ..settings import Launch, with_arm_from_file
from ..view import StatusView, say
from .folder import lock_folder, resume_point
from .protocol_check import check_protocol
from .remote import read_key
from .supervisor import Supervisor


def run(
    launch: Launch,
    out: Path,
    resume: bool = False,
    browser: bool = False,
    on_poll: Callable[[Supervisor], None] = lambda _: None,
) -> dict[str, Any] | None:
    """Runs until Ctrl-C or a stop command. Returns the summary, or None if no data ever came."""
    launch = with_arm_from_file(launch)
    for text in [] if resume else check_protocol(launch):
        say(f"Warning: {text}", "yellow")
    arm = launch.tables["arm"]
    spec = RunSpec(
        id=uuid.uuid4().hex,
        page_token=secrets.token_urlsafe(16),
        out=str(out.absolute()),
        analysis=launch.analysis,
        feedback=launch.feedback,
        arm=arm,
        donor=read_donor(arm.recording) if arm.kind == "yoked" else None,
        outputs=launch.tables["outputs"],
        wait_s=launch.run.wait_s,
        settings=launch.resolved(),
    )
    network = Network(launch.run.host, read_key(launch.run.key_file))
    if not resume:
        prepare_folder(out)
    with lock_folder(out), _checkpoint_folder(out, resume), _stop_signals() as signals:
        if resume:
            spec = replace(spec, **resume_point(out))
        supervisor = Supervisor(spec, network, launch.run.port, launch.run.hosts)
        try:
            if resume:
                supervisor.log("The run was resumed.")
            _supervise(supervisor, launch, out, signals, on_poll, browser)
        finally:
            supervisor.close()
        return _collect_results(supervisor, launch, out)


def _supervise(
    supervisor: Supervisor,
    launch: Launch,
    out: Path,
    signals: list[int],
    on_poll: Callable[[Supervisor], None],
    browser: bool,
) -> None:
    described: dict[str, Any] = {}
    with StatusView(supervisor, out):
        while not supervisor.is_over:
            supervisor.poll()
            supervisor.stopping |= bool(signals)
            if not supervisor.is_up:
                continue
            on_poll(supervisor)
            if browser and (url := supervisor.addresses.get("monitor")):
                threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
                browser = False
            if (description := _describe(supervisor, launch)) != described:
                with contextlib.suppress(OSError):  # a full disk, or Windows while another program reads it
                    write_json(out / "run.json", description)
                    described = description


def _describe(supervisor: Supervisor, launch: Launch) -> dict[str, Any]:
    outputs = dict(supervisor.addresses)
    lsl = supervisor.spec.outputs.lsl
    return {
        "format": 1,
        "pid": os.getpid(),
        "monitor_url": outputs.pop("monitor", None),
        "nodes": {name: node.pid for name, node in supervisor.nodes.items()},
        "outputs": outputs | ({"lsl": lsl.name} if lsl.enabled else {}),
        "control": {
            "address": supervisor.address,
            "token": supervisor.token,
            "key_file": launch.run.key_file,
        },
    }


def _collect_results(supervisor: Supervisor, launch: Launch, out: Path) -> dict[str, Any] | None:
    recorder = supervisor.nodes["recorder"]
    if supervisor.failure:
        kept = (out / "session.xdf").exists()
        where = f" What was recorded is in {out / 'session.xdf'}." if kept else ""
        raise type(supervisor.failure)(f"{supervisor.failure}{where}")
    if not (recorder.results and recorder.results["events"]):
        return None
    if trouble := recorder.status["trouble"]:
        rescued = recorder.results["rescued"]
        raise RunFailed(
            f"The end of the recording could not be written to {out} ({trouble}). "
            + (
                f"All of it is in {rescued}: move it to safety, and analyze it."
                if rescued
                else "The rest is kept."
            )
        )
    features, session = supervisor.nodes["features"].results, open_session(out / "session.xdf")
    by_name = {
        name: r
        for node in supervisor.spec.measure_nodes
        for name, r in supervisor.nodes[node].results.items()
    }
    results: list[Results] = [by_name[kind.name] for kind in supervisor.spec.analysis.kinds()]
    # A dying ingest node may have sent the features node what it had not yet sent the recorder.
    same_input = features["events"] == recorder.results["events"] and not supervisor.nodes["ingest"].deaths
    if same_input and not any(result.lost_frames for result in results):
        outcome = Outcome(
            build_summary(features["summary"], features["notices"], results), results, features["origin"]
        )
        outcome.add_feedback(session)
    else:  # the nodes did not all see what was recorded, and the recording is what counts
        say("Working out the results from the recording.")
        outcome = analyze(session, supervisor.spec.analysis)
    try:
        write_results(out, outcome)
        write_report(out, outcome, session, launch.analysis, launch.resolved())
    except InputError as error:
        raise InputError(
            f"{error} The recording is whole: `thetamap analyze` gives the same results."
        ) from None
    return outcome.summary


@contextlib.contextmanager
def _checkpoint_folder(out: Path, resume: bool) -> Iterator[None]:
    """A broken-off run's checkpoints may be ahead of its recording. Only the feedback's is of use to `--resume`."""
    folder = out / checkpoint.FOLDER

    def clear(keep_feedback: bool) -> None:
        for path in folder.iterdir():
            if not (keep_feedback and path.name == "feedback"):
                path.unlink()

    folder.mkdir(exist_ok=True)
    clear(resume)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            clear((out / "session.xdf").exists())
            folder.rmdir()  # unless it still holds that one


@contextlib.contextmanager
def _stop_signals() -> Iterator[list[int]]:
    """Ctrl-C asks for an orderly end. Only a third, some seconds later, cuts it short."""
    received: list[int] = []
    first = [0.0]

    def note(number: int, _: Any) -> None:
        first[0] = first[0] or time.monotonic()
        received.append(number)
        if len(received) >= 3 and time.monotonic() - first[0] > 5:
            raise KeyboardInterrupt

    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
    ]
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
