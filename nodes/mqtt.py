"""Feedback out and commands in over MQTT, through the embedded broker or the lab's own."""

import asyncio
import json
import logging
import socket
from typing import Any

import aiomqtt

from ..stream.errors import InputError
from .broker import client_tls, password, start_broker
from .network import LOOPBACK
from .node import Link
from .relay import Relay
from .spec import Spec

RETRY_S = 0.5


class MqttNode(Relay):
    def __init__(self, link: Link, spec: Spec, restarted: bool) -> None:
        for name in ("amqtt", "transitions", "mqtt"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._settings = spec.outputs.mqtt
        self._connected = False
        self._must_connect = not restarted
        super().__init__(link, spec, restarted)

    def status(self) -> dict[str, Any]:
        return {"connected": self._connected}

    async def serve(self) -> None:
        settings = self._settings
        host, port = settings.broker or settings.host.replace("0.0.0.0", LOOPBACK), settings.port
        if not settings.broker:
            self._broker, port = await start_broker(settings)
        self.addresses["mqtt"] = f"{'mqtts' if settings.tls else 'mqtt'}://{host}:{port}"
        options: dict[str, Any] = {
            "username": settings.username or None,
            "password": password(settings) or None,
            "tls_context": client_tls(settings),
            "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        }
        while True:  # aiomqtt does not reconnect by itself
            try:
                async with aiomqtt.Client(host, port, timeout=3, keepalive=5, **options) as client:
                    await self._exchange(client)
            except* aiomqtt.MqttError as errors:
                cause = errors.exceptions[0]
            if self._must_connect:
                raise InputError(
                    f"The MQTT broker at {host}, port {port}, cannot be used: {cause}. Check [outputs.mqtt]."
                )
            if self._connected:
                self.tell("log", text="The MQTT broker is gone; trying to reach it again.")
            self._connected = False
            self.started.set()
            await asyncio.sleep(RETRY_S)

    async def _exchange(self, client: aiomqtt.Client) -> None:
        await client.subscribe(f"{self._settings.topic}/command")
        if self.started.is_set():
            self.tell("log", text="The MQTT broker is back.")
        self._connected, self._must_connect = True, False
        self.fresh.clear()
        self.started.set()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish(client))
            async for message in client.messages:
                if not message.retain:  # a command left on the broker was meant for an earlier run
                    self.tell("command", text=bytes(message.payload).decode(errors="replace"), by="MQTT")

    async def _publish(self, client: aiomqtt.Client) -> None:
        topic = f"{self._settings.topic}/feedback"
        while True:
            await self.arrived.wait()
            self.arrived.clear()
            while self.fresh:
                await client.publish(topic, json.dumps(self.fresh.popleft()))
