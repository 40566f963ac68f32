"""Three Kafka nodes on loopback, each of which can be frozen, killed or cut off from the others."""

import asyncio
import contextlib
import functools
import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil

from heartwire.stream.kafka import local_broker
from tests.faults.processes import free_port

NODES = (1, 2, 3)


class Brokers:
    """Clients connect directly. Between the nodes, all passes through relays that can stall.

    Kafka's own timeouts are left at their defaults.
    """

    def __init__(self, folder):
        self._folder = folder
        self._cluster_id = local_broker.new_cluster_id()
        self._ports = {
            node: {name: free_port() for name in ("PLAINTEXT", "PEER", "CONTROLLER")}
            for node in NODES
        }
        self.hosts = ",".join(map(self.host_of, NODES))
        self._running = {node: contextlib.ExitStack() for node in NODES}
        self._processes = {}
        self._cut_off = set()
        self._relay_ports = {}

    def host_of(self, node):
        return f"127.0.0.1:{self._ports[node]['PLAINTEXT']}"

    @property
    def controller(self):
        """The node that leads the others."""
        files = self._folder.glob("*/topics/__cluster_metadata-0/quorum-state")
        states = (json.loads(each.read_text()) for each in files)
        return max(states, key=lambda each: each["leaderEpoch"])["leaderId"]

    @contextlib.contextmanager
    def running(self):
        listening, self._stopping = threading.Event(), False
        relays = threading.Thread(target=lambda: asyncio.run(self._run_relays(listening)))
        relays.start()
        try:
            listening.wait()
            with ThreadPoolExecutor() as pool:
                list(pool.map(self._start, NODES))
            yield self
        finally:
            for node, process in self._processes.items():
                process.kill()
                self._running[node].close()
            self._stopping = True
            relays.join()

    @contextlib.asynccontextmanager
    async def frozen(self, node):
        self._processes[node].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._processes[node].send_signal(signal.SIGCONT)

    @contextlib.asynccontextmanager
    async def killed(self, node):
        self._processes[node].kill()
        self._running[node].close()
        try:
            yield
        finally:
            await asyncio.to_thread(self._start, node)

    @contextlib.asynccontextmanager
    async def cut_off(self, node):
        """It goes on answering clients, as the leader and coordinator that it no longer is."""
        self._cut_off.add(node)
        try:
            yield
        finally:
            self._cut_off.remove(node)

    def _start(self, node):
        ports, relays = self._ports[node], self._relay_ports
        advertised = ports | {name: relays[node, name] for name in ("PEER", "CONTROLLER")}
        properties = {
            "node.id": node,
            "listeners": f"PEER://127.0.0.1:{ports['PEER']}",
            "advertised.listeners": ",".join(
                f"{name}://127.0.0.1:{port}" for name, port in advertised.items()
            ),
            "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in ports),
            "inter.broker.listener.name": "PEER",
            "controller.quorum.voters": ",".join(
                f"{each}@127.0.0.1:{relays[each, 'CONTROLLER']}" for each in NODES
            ),
            "offsets.topic.replication.factor": 3,
            "min.insync.replicas": 2,
            "leader.imbalance.check.interval.seconds": 5,
        }
        running = local_broker.run_broker(
            self._folder / str(node),
            ports["PLAINTEXT"],
            properties,
            controller_port=ports["CONTROLLER"],
            cluster_id=self._cluster_id,
        )
        self._processes[node] = self._running[node].enter_context(running).process

    async def _run_relays(self, listening):
        servers = []
        for node in NODES:
            for name in "PEER", "CONTROLLER":
                relay = functools.partial(self._relay, node, self._ports[node][name])
                servers.append(await asyncio.start_server(relay, "127.0.0.1", 0))
                self._relay_ports[node, name] = servers[-1].sockets[0].getsockname()[1]
        listening.set()
        while not self._stopping:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        for server in servers:
            server.close()

    async def _relay(self, node, port, reader, writer):
        caller_port = writer.get_extra_info("peername")[1]
        caller = functools.cache(lambda: self._node_at(caller_port))

        def is_cut():
            return self._cut_off and caller() != node and self._cut_off & {node, caller()}

        async def copy(source, sink):
            with contextlib.closing(sink), contextlib.suppress(OSError):
                while data := await source.read(1 << 16):
                    while is_cut():  # noqa: ASYNC110
                        await asyncio.sleep(0.1)
                    sink.write(data)
                    await sink.drain()

        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    def _node_at(self, port):
        for node, process in self._processes.items():
            with contextlib.suppress(psutil.Error):
                sockets = psutil.Process(process.pid).net_connections()
                if any(each.laddr.port == port for each in sockets):
                    return node
        return None
