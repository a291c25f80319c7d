"""The node that passes feedback on over MQTT, WebSocket and OSC."""

import asyncio

from . import mqtt, osc, websocket
from .dispatch import Dispatcher


class Relay(Dispatcher):
    async def serve(self) -> None:
        outputs = {
            mqtt: self.spec.outputs.mqtt,
            websocket: self.spec.outputs.websocket,
            osc: self.spec.outputs.osc,
        }
        async with asyncio.TaskGroup() as tasks:
            for module in (module for module, settings in outputs.items() if settings.enabled):
                ready = asyncio.Event()
                tasks.create_task(module.serve(self, ready))
                await ready.wait()
            self.started.set()
