"""Reads thetamap's feedback over MQTT, and acknowledges every tenth message. Needs paho-mqtt 2."""

import json
import socket
import sys

import paho.mqtt.client as mqtt


def on_connect(client, *_):
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("thetamap/feedback")


def on_message(client, _, message):
    feedback = json.loads(message.payload)
    if feedback["seq"] % 10 == 0:
        print(f"level {feedback['level']:.2f} valid {feedback['valid']}", flush=True)
        client.publish("thetamap/ack", feedback["seq"])


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.connect("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 1883)
client.loop_forever()
