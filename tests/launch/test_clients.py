"""WebSocket, OSC, acknowledgements, and the manual's examples."""

import json
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from thetamap.formats.xdf.session import open_session

from support.live import ZmqListener, wait_for
from support.outlets import Sources

EXAMPLES = Path(__file__).parents[2] / "docs/clients"


def test_each_client_gets_the_documented_message_and_its_acknowledgement_is_timed(lab):
    sources = lab.keep(Sources())
    headset = lab.keep(socket.socket(type=socket.SOCK_DGRAM))
    headset.bind(("127.0.0.1", 0))
    headset.settimeout(30)
    run = lab.run(
        *sources.flags,
        tables={"outputs.osc": f"enabled = true\nport = 0\ntarget_port = {headset.getsockname()[1]}"},
    )
    outputs, listener = run.described["outputs"], lab.keep(ZmqListener(run.described))
    sources.wait_for_readers()
    sources.flow()

    frame, answer_to = {}, ("127.0.0.1", urlsplit(outputs["osc"]).port)
    while "seq" not in frame:
        message = OscMessage(headset.recv(1024))
        (frame[message.address.removeprefix("/thetamap/")],) = message.params
    headset.sendto(b"nonsense", answer_to)
    headset.sendto(build_msg("/thetamap/ack", [frame["seq"]]).dgram, answer_to)

    with pytest.raises(InvalidStatus, match="403"):
        connect(outputs["websocket"], origin="http://elsewhere.example", proxy=None)
    with connect(outputs["websocket"], proxy=None) as client:
        row = json.loads(client.recv(30))
        for text in ("[", '{"ack": "1"}', json.dumps({"ack": row["seq"]})):
            client.send(text)
    same = wait_for(lambda: [other for other in listener.rows if other["seq"] == row["seq"]], "the same row")[
        0
    ]
    documented = json.loads(
        (EXAMPLES / "README.md").read_text(encoding="utf-8").split("```json")[1].split("```")[0]
    )
    assert row | {"arrival": 0} == same | {"arrival": 0} and row.keys() == frame.keys() == documented.keys()
    assert frame["level"] == 0.25 and float(frame["time"]) == pytest.approx(
        sources.origin + frame["seq"] / 120, abs=1e-3
    )

    for example, argument in (
        ("vizard_lsl.py", outputs["lsl"]),
        ("python_mqtt.py", urlsplit(outputs["mqtt"]).port),
    ):
        with subprocess.Popen(
            [sys.executable, EXAMPLES / example, str(argument)], stdout=subprocess.PIPE, text=True
        ) as program:
            lines = [program.stdout.readline() for _ in range(5)]
            program.kill()
        assert lines[-1] == "level 0.25 valid 0\n"
    run.stop()
    _, loop = open_session(run.out / "session.xdf").outputs()["loop"]
    assert (
        loop["acknowledged_seq"][:2].tolist() == [frame["seq"], row["seq"]]
        and len(loop["acknowledged_seq"]) > 2
    )
    assert (loop["loop_latency_ms"] > -25).all()  # the test's source sends 20 ms at a time
