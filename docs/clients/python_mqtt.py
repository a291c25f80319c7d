"""Takes the newest feedback over MQTT ten times a second, and acknowledges it. Needs paho-mqtt 2."""

import collections
import json
import socket
import sys
import time

import paho.mqtt.client as mqtt


def on_connect(client, *_):
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("thetamap/feedback")


def on_message(_client, _data, message):
    """Runs in paho's own thread. Do nothing slow here, or old messages pile up."""
    newest.append(message.payload)


newest = collections.deque(maxlen=1)
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.connect("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 1883)
client.loop_start()
while True:
    if newest:
        feedback = json.loads(newest.pop())
        print(f"level {feedback['level']:.2f} valid {feedback['valid']}", flush=True)
        client.publish("thetamap/ack", feedback["seq"])
    time.sleep(0.1)  # the engine draws its frame here
