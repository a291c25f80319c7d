"""Feedback as JSON over WebSocket. A client may answer with {"ack": seq}."""

import asyncio
import contextlib
import hmac
import json
import socket
from urllib.parse import urlsplit

from aiohttp import web

from ..network import LOOPBACK
from .dispatch import Dispatcher
from .outbox import Outbox
from .serving import read_password, start_site

SEND_BUFFER = 16384  # small, so that a stalled client skips rows instead of getting old ones later


async def serve(relay: Dispatcher, ready: asyncio.Event) -> None:
    settings = relay.spec.outputs.websocket
    password = read_password(settings.password_file) or relay.key

    async def connect(request: web.Request) -> web.WebSocketResponse:
        if not hmac.compare_digest(
            request.query.get("password", "").encode(errors="replace"), password.encode()
        ):
            raise web.HTTPForbidden(text="The password is wrong.")
        # Any site open in a browser on this computer could else read the feedback.
        if not password and urlsplit(request.headers.get("Origin", "//localhost")).hostname not in (
            LOOPBACK,
            "localhost",
        ):
            raise web.HTTPForbidden(
                text="Pages from other sites need a password_file under [outputs.websocket]."
            )
        client = web.WebSocketResponse(max_msg_size=1024, compress=False)
        await client.prepare(request)
        if request.transport:
            request.transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER
            )
        sending = asyncio.create_task(send(client))
        try:
            async for message in client:
                relay.acknowledge(_seq(message.data))
        finally:
            sending.cancel()
        return client

    async def send(client: web.WebSocketResponse) -> None:
        with contextlib.suppress(ConnectionError):
            async for _, text in Outbox().rows(relay.outboxes):
                await client.send_str(text)

    app = web.Application()
    app.router.add_get("/", connect)
    port = await start_site(app, settings.host, settings.port, "websocket")
    relay.addresses["websocket"] = f"ws://{settings.host}:{port}"
    ready.set()
    await asyncio.Future()


def _seq(text: str | bytes) -> object:
    try:
        return json.loads(text)["ack"]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
