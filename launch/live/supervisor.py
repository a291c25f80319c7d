"""Starts the nodes, introduces them to each other, restarts those that die, and ends them in order."""

import hmac
import secrets
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import zmq

from ...formats.wire import Malformed, decode, encode
from ...nodes.network import Network
from ...nodes.spec import RunSpec
from ...stream.core.errors import InputError, RunFailed, listing, nearest, require
from ...stream.core.protocol import COMMAND_PREFIX, parse_command
from ...stream.plugins import NODE_PREFIX
from .children import NodeProcesses, plugin_sources

HEALTH_S = 0.25
HUNG_S = 5.0
BUSY_S = 120.0  # for a measure, whose refresh can be long, and for any node while it ends
STARTING_S = 900.0  # the first start compiles code, and a busy computer takes minutes for that
PLUGIN_S = 20.0
NO_ANSWER = "it stopped answering"
CRASH_LOOP = 4, 60.0  # so many deaths of one node within so many seconds


@dataclass
class NodeState:
    host: str = ""  # empty for this computer
    peer: bytes = b""
    pid: int = 0
    ready: bool = False
    was_ready: bool = False
    finished: bool = False
    heard: float = field(default_factory=time.monotonic)
    deaths: list[float] = field(default_factory=list)
    cause: str = ""
    status: dict[str, Any] = field(default_factory=dict)
    results: Any = None

    def patience_s(self, is_plugin: bool, may_be_busy: bool) -> float:
        """How long it may stay silent before it counts as hung."""
        if not self.ready:
            return BUSY_S if self.deaths or is_plugin else STARTING_S
        return PLUGIN_S if is_plugin else BUSY_S if may_be_busy else HUNG_S


class Supervisor:
    """Call `poll` until `is_over`, then `close`."""

    def __init__(self, spec: RunSpec, network: Network, port: int, hosts: dict[str, tuple[str, ...]]) -> None:
        self.spec, names = spec, spec.nodes
        self._plugins = plugin_sources(spec.analysis)
        self.nodes = {name: NodeState() for name in names}
        for host, name in ((host, name) for host, hosted in hosts.items() for name in hosted):
            require(
                name in names, f"[run.hosts] names no node '{name}'. The nearest is '{nearest(name, names)}'."
            )
            require(name != "recorder", "The recorder stays on the computer that has the output folder.")
            self.nodes[name].host = host
        self.addresses: dict[str, str] = {}
        self.events: list[str] = []
        self.failure: Exception | None = None
        self.stopping = False
        self.ends_with_protocol = False
        self.malformed = 0
        self.token = secrets.token_urlsafe(16)
        self._socket, self.address = network.listen(zmq.ROUTER, port, "port under [run]")
        start = {
            "supervisor": self.address,
            "host": network.host,
            "secret": network.secret,
            "token": self.token,
            "plugins": self._plugins,
        }
        self._children = NodeProcesses(start, Path(spec.out) / "nodes.log")
        self._hosts: dict[str, bytes] = dict.fromkeys(hosts, b"")
        self._topics: dict[str, str] = {}
        self._marks: list[str] = []
        self._ingest_asked = self._ingest_going = False
        self._last_poll = self._next_health = time.monotonic()
        for name in names:
            self._spawn(name)

    @property
    def is_up(self) -> bool:
        return all(node.was_ready or name in self._plugins for name, node in self.nodes.items())

    @property
    def is_over(self) -> bool:
        return self.stopping and (not self._may_begin or all(node.finished for node in self.nodes.values()))

    @property
    def waiting(self) -> str:
        if absent := [host for host, peer in self._hosts.items() if not peer]:
            return f"Waiting for `thetamap host` to be started on {listing(absent)}."
        return self.nodes["ingest"].status.get("waiting", "")

    def poll(self) -> None:
        deadline = time.monotonic() + 0.05
        while self._socket.poll(max(int((deadline - time.monotonic()) * 1000), 0)):
            peer, data, *_ = self._socket.recv_multipart()
            try:
                self._handle_message(peer, decode(data))
            except (Malformed, KeyError, TypeError, AttributeError):
                self.malformed += 1
        for name, status in self._children.exited().items():
            self._restart_or_fail(name, f"it ended with status {status}")
        self._watch_heartbeats()
        self._direct_ingest()
        if "monitor" in self.nodes and self.nodes["monitor"].ready and time.monotonic() >= self._next_health:
            self._next_health = time.monotonic() + HEALTH_S
            self.send("monitor", "health", health=self._health())

    def command(self, text: str, by: str) -> None:
        word, text = parse_command(text)
        self._note(f"{by}: {text}")
        self._marks.append(COMMAND_PREFIX + text)
        self.stopping |= word == "stop"

    def log(self, text: str) -> None:
        self._note(text)
        self._marks.append(f"{COMMAND_PREFIX}log {text}")

    def send(self, name: str, word: str, **details: Any) -> None:
        self._send(self.nodes[name].peer, word, **details)

    def close(self) -> None:
        for peer in (*(node.peer for node in self.nodes.values()), *self._hosts.values()):
            self._send(peer, "exit")
        self._children.close()
        self._socket.close(linger=500)

    @property
    def _may_begin(self) -> bool:
        """A measure that has been set up need not be waited for while it warms up: it catches up from the log."""
        measures = self.spec.measure_nodes
        return all(
            node.was_ready or name in self._plugins or (name in measures and node.status)
            for name, node in self.nodes.items()
        )

    def _note(self, text: str) -> None:
        self.events.append(f"{time.strftime('%H:%M:%S')} {text}")

    def _health(self) -> dict[str, Any]:
        nodes = {
            name: {"ready": n.ready, "restarts": len(n.deaths), **n.status} for name, n in self.nodes.items()
        }
        state = {"waiting": self.waiting, "stopping": self.stopping, "addresses": self.addresses}
        return state | {"nodes": nodes, "events": self.events[-200:]}

    def _send(self, peer: bytes, word: str, **details: Any) -> None:
        if peer:
            self._socket.send_multipart([peer, encode({"word": word, **details})])

    def _spawn(self, name: str) -> None:
        node = self.nodes[name]
        node.peer, node.ready, node.heard = b"", False, time.monotonic()
        if node.host:
            self._send(self._hosts[node.host], "spawn", name=name, token=self.token)
        else:
            self._children.spawn(name)

    def _handle_message(self, peer: bytes, message: dict[str, Any]) -> None:
        word, name = message["word"], message["node"]
        if word == "host" and name in self._hosts:
            self._handle_host_message(peer, name, message["exited"])
        elif word == "send" and hmac.compare_digest(message["token"], self.token):
            self._send(peer, "answer", error=self._try_command(message["text"], "Operator"))
        elif word == "hello" and hmac.compare_digest(message["token"], self.token):
            node = self.nodes[name]
            node.peer, node.pid = peer, message["pid"]
            self._send(peer, "spec", spec=self.spec, restarted=node.was_ready)
        elif peer == self.nodes[name].peer:
            self._handle_node_message(name, word, message)

    def _handle_host_message(self, peer: bytes, host: str, exited: dict[str, int]) -> None:
        is_new, self._hosts[host] = self._hosts[host] != peer, peer
        for name, node in self.nodes.items():
            if node.host == host and is_new:
                self._spawn(name)
            elif node.host == host and name in exited:
                self._restart_or_fail(name, f"it ended with status {exited[name]}")

    def _handle_node_message(self, name: str, word: str, message: dict[str, Any]) -> None:
        node = self.nodes[name]
        node.heard = time.monotonic()
        node.status = message.get("status", node.status)
        if word == "ready":
            node.ready = node.was_ready = True
            self._topics |= message["topics"]
            self.addresses |= message["addresses"]
            # A restarted output must come back on the port that its readers know.
            ports = {output: urlsplit(address).port for output, address in message["addresses"].items()}
            self.spec = replace(self.spec, outputs=self.spec.outputs.on_ports(ports))
            for other in (other for other, state in self.nodes.items() if state.ready):
                self.send(other, "peers", topics=self._topics)
            self._ingest_asked &= name != "recorder"
            self._end_topics_of_dropped()
        elif word == "recorded" and not self._ingest_going and self.nodes["ingest"].ready:
            self.send("ingest", "go", events=message["events"], opened=message["opened"])
            self._ingest_going = True
        elif word == "finished":
            node.finished, node.results = True, message["results"]
        elif word == "log":
            self.log(message["text"])
        elif word == "command":
            if error := self._try_command(message["text"], message["by"]):
                self._note(f"{message['by']}: {error}")
        elif word == "stop":
            self.stopping = True
        elif word in ("crashed", "refused") and name in self._plugins:
            self._drop_plugin(name, message["text"])
        elif word == "crashed" or (word == "refused" and node.deaths and name != "features"):
            node.cause = message["text"]
        elif word == "refused":
            self._fail_run(name, InputError(message["text"]))

    def _try_command(self, text: str, by: str) -> str:
        try:
            self.command(text, by)
        except InputError as error:
            return str(error)
        return ""

    def _direct_ingest(self) -> None:
        """It begins at the number that the recording has reached."""
        if not (self._may_begin and self.nodes["ingest"].ready):
            return
        if not self._ingest_going:
            if not self._ingest_asked and self.nodes["recorder"].ready:
                self.send("recorder", "where")
                self._ingest_asked = True
            return
        while self._marks:
            self.send("ingest", "mark", text=self._marks.pop(0))
        if self.stopping:
            for name in (name for name, node in self.nodes.items() if node.ready and not node.finished):
                self.send(name, "stop")

    def _watch_heartbeats(self) -> None:
        now = time.monotonic()
        away, self._last_poll = now - self._last_poll, now
        for name, node in self.nodes.items():
            node.heard += away if away > 1 else 0  # this process was held up, not the node
            limit_s = node.patience_s(name in self._plugins, self.stopping or name in self.spec.measure_nodes)
            awaits_host = node.host and not self._hosts[node.host]
            if not node.finished and not awaits_host and now - node.heard > limit_s:
                self._restart_or_fail(name, NO_ANSWER)

    def _restart_or_fail(self, name: str, cause: str) -> None:
        node, now = self.nodes[name], time.monotonic()
        if node.finished:
            return
        cause, node.cause = node.cause or cause, ""
        node.deaths.append(now)
        if name in self._plugins and (cause == NO_ANSWER or len(node.deaths) > 1):
            self._drop_plugin(name, cause)
            return
        if (
            not (node.was_ready or name in self._plugins)
            or sum(now - death < CRASH_LOOP[1] for death in node.deaths) >= CRASH_LOOP[0]
        ):
            how = "keeps failing" if node.was_ready else "could not start"
            self._fail_run(
                name, RunFailed(f"The {name} node {how}: {cause}. nodes.log in the output folder has more.")
            )
            return
        self.log(f"The {name} node was restarted, as {cause}.")
        if name == "ingest":
            self._ingest_asked = self._ingest_going = False
        self._spawn(name)

    def _drop_plugin(self, name: str, cause: str) -> None:
        """A restart would meet the same data, and fail again. The run goes on without it."""
        node = self.nodes[name]
        self._children.kill(name)
        node.finished, node.cause, node.peer = True, cause, b""
        node.ready = node.was_ready = True
        node.status = {"dropped": name.removeprefix(NODE_PREFIX)}
        self.log(f"The plug-in '{node.status['dropped']}' has failed, and is left out: {cause}")
        self._end_topics_of_dropped()

    def _end_topics_of_dropped(self) -> None:
        topics = [f"readouts/{name}" for name, node in self.nodes.items() if "dropped" in node.status]
        self.send("recorder", "ended", topics=topics)

    def _fail_run(self, name: str, failure: Exception) -> None:
        """Ends the run. The other nodes get no more from this one, but the recording is saved first."""
        self.failure, self.stopping = self.failure or failure, True
        self._children.kill(name)
        for other, node in self.nodes.items():
            node.finished |= (
                other == name
                or other not in ("ingest", "recorder")
                or (name, other) == ("recorder", "ingest")
            )
        self.send("recorder", "abandon", raw=name == "ingest")
