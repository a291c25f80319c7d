"""thetamap's hops with no computation: `bare_relay.py EEG MOTION OUTLET`. LSL, two ZeroMQ links, and LSL again."""

import multiprocessing
import struct
import sys
import threading

import pylsl
import zmq


def ingest(eeg, motion, address):
    socket, lock = zmq.Context().socket(zmq.PUSH), threading.Lock()
    socket.connect(address)

    def read(name, tag):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
        while True:
            values, t = inlet.pull_chunk(0.1, 1024, min_samples=1)
            if len(t):
                with lock:
                    socket.send(tag + t[-1].tobytes() + values.tobytes())

    threading.Thread(target=read, args=(eeg, b"e"), daemon=True).start()
    read(motion, b"m")


def bound(ports):
    socket = zmq.Context().socket(zmq.PULL)
    ports.put(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
    return socket


def middle(ports, address):
    incoming, outgoing = bound(ports), zmq.Context().socket(zmq.PUSH)
    outgoing.connect(address)
    while True:
        if (message := incoming.recv())[:1] == b"m":
            outgoing.send(message[1:9])


def feedback(ports, name):
    incoming, outlet = (
        bound(ports),
        pylsl.StreamOutlet(pylsl.StreamInfo(name, "Feedback", 13, 120, source_id=name)),
    )
    while True:
        outlet.push_sample([0.0] * 13, struct.unpack("d", incoming.recv())[0])


if __name__ == "__main__":
    spawn = multiprocessing.get_context("spawn")
    ports = spawn.Queue()
    spawn.Process(target=feedback, args=(ports, sys.argv[3])).start()
    spawn.Process(target=middle, args=(ports, ports.get())).start()
    ingest(sys.argv[1], sys.argv[2], ports.get())
