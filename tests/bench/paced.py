"""A source that notes when it pushes, and lean subscribers that note when results arrive."""

import contextlib
import json
import multiprocessing
import socket
import threading
import time
from dataclasses import replace
from urllib.parse import urlsplit

import msgpack
import numpy as np
import paho.mqtt.client as mqtt
import pylsl
import zmq
from pythonosc.osc_message import OscMessage
from websockets.sync.client import connect

from thetamap.formats.lsl import open_outlet
from thetamap.sim.gait import HEAD_HEIGHT_M
from thetamap.sim.participant import Participant, Truth
from thetamap.sim.walk import ROOM_M, Walk

from support.live import unique

FRAME_HZ = 120
LOOP_S = 11  # of synthetic EEG, played over and over


class PacedSource:
    """In a process of its own. For each motion frame it pushes the EEG since the last one, and then the frame."""

    def __init__(self, channels=72, rate=1024, room_m=ROOM_M):
        truth, self.rate = Truth(channels=channels, eeg_rate=rate, map_share=0), rate
        infos = [replace(info, name=unique(info.type)) for info in truth.streams()[:2]]
        self.names = [info.name for info in infos]
        self.flags = "--eeg", self.names[0], "--motion", self.names[1]
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        self._process = spawn.Process(target=_serve, args=(truth, infos, room_m, theirs), daemon=True)
        self._process.start()
        self._pipe.recv()
        self.origin, self.samples = np.nan, 0

    def flow(self, seconds):
        self._pipe.send((seconds, 1))

    def play(self, seconds, speed=1):
        """Each frame's number, and when its pushes began. It starts once the EEG has a reader."""
        self._pipe.send((seconds, speed))
        self.origin, frames, pushed = self._pipe.recv()
        self.samples = int(frames[-1]) * self.rate // FRAME_HZ
        return frames, pushed

    def delays_ms(self, seconds, subscriber):
        """For each frame, from its push to the result that covers it; infinite if none came."""
        frames, pushed = self.play(seconds)
        time.sleep(0.3)  # for the last results
        stamps, arrivals = np.array([*subscriber.rows, (np.inf, np.inf)]).T
        # The slack lets a result count that is stamped with one of the frame's last EEG samples.
        slack_s = min(2.5 / self.rate, 0.5 / FRAME_HZ)
        first = np.searchsorted(np.maximum.accumulate(stamps), self.origin + frames / FRAME_HZ - slack_s)
        return 1000 * (arrivals[first] - pushed)

    def close(self):
        self._process.kill()
        self._process.join()


def _serve(truth, infos, room_m, pipe):
    eeg, walk, rate = Participant(truth).step(LOOP_S)[0][1], Walk(0, room_m), int(truth.eeg_rate)
    eeg, outlets = np.vstack((eeg, eeg)), [open_outlet(info, info.name) for info in infos]
    origin, done, random = None, 0, np.random.default_rng(0)
    pipe.send("ready")
    while True:
        seconds, speed = pipe.recv()
        outlets[0].wait_for_consumers(120)
        outlets[1].wait_for_consumers(0 if origin else 3)
        frames = done + 1 + np.arange(round(seconds * FRAME_HZ))
        xyz = np.column_stack((walk.at(frames / FRAME_HZ)[0], np.full(len(frames), HEAD_HEIGHT_M)))
        xyz = (xyz + random.normal(0, 3e-4, xyz.shape)).astype(np.float32)
        start, pushed = pylsl.local_clock() + 0.01, []
        origin = origin or start
        for n in range(0, len(frames), speed):
            group = frames[n : n + speed]
            first, stop = (done * rate // FRAME_HZ + 1, int(group[-1]) * rate // FRAME_HZ + 1)
            block, done = eeg[first % (LOOP_S * rate) :][: stop - first], int(group[-1])
            time.sleep(max(start + n / speed / FRAME_HZ - pylsl.local_clock(), 0))
            pushed.append(pylsl.local_clock())
            outlets[0].push_chunk(block, origin + (stop - 1) / rate)
            outlets[1].push_chunk(xyz[n : n + speed], origin + done / FRAME_HZ)
        pipe.send((origin, frames, np.array(pushed)))


class Subscriber:
    """`rows` holds each result's stamp and arrival. The context `receive` gives a function for the next stamps."""

    def __init__(self, receive):
        self.rows, self._closed, self._ready = [], False, threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(receive,), daemon=True)
        self._thread.start()
        assert self._ready.wait(60), "the output did not appear"

    def _listen(self, receive):
        with receive as next_stamps:
            self._ready.set()
            while not self._closed:
                with contextlib.suppress(TimeoutError, zmq.Again):
                    stamps, arrival = next_stamps(), pylsl.local_clock()
                    self.rows += [(stamp, arrival) for stamp in stamps]

    def close(self):
        self._closed = True
        self._thread.join()


@contextlib.contextmanager
def over_lsl(name, shift=0.0):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
    inlet.open_stream(10)

    def next_stamps():
        stamp = inlet.pull_sample(0.1)[1]
        return [stamp - shift] if stamp else []

    yield next_stamps


@contextlib.contextmanager
def over_zmq(address):
    with zmq.Context.instance().socket(zmq.SUB) as reader:
        reader.rcvtimeo = 100
        reader.subscribe(b"")
        reader.connect(address)
        yield lambda: [msgpack.unpackb(reader.recv())["time"]]


@contextlib.contextmanager
def over_mqtt(address):
    client, stamps = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.on_message = lambda _, __, message: stamps.append(json.loads(message.payload)["time"])
    client.connect(urlsplit(address).hostname, urlsplit(address).port)
    client.subscribe("thetamap/feedback")

    def next_stamps():
        stamps.clear()
        client.loop(0.1)
        return stamps

    yield next_stamps
    client.disconnect()


@contextlib.contextmanager
def over_websocket(address):
    with connect(address, proxy=None) as client:
        yield lambda: [json.loads(client.recv(0.1))["time"]]


@contextlib.contextmanager
def over_osc(port):
    with socket.socket(type=socket.SOCK_DGRAM) as headset:
        headset.bind(("127.0.0.1", port))
        headset.settimeout(0.1)

        def next_stamps():
            data = headset.recv(1024)
            return [float(OscMessage(data).params[0])] if data.startswith(b"/thetamap/time") else []

        yield next_stamps
