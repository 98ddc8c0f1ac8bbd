"""A plant on a real asyncua server on loopback. It shares no code with heliobeam's emulator."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.sync import ThreadLoop

TYPE = ua.VariantType
DNI_W_M2 = 900.0
PATIENCE_S = 90.0


def wait_until(condition):
    end_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end_s, "waited in vain"
        time.sleep(0.01)


class LoopbackServer:
    """`prepare` is a coroutine function that sets the server up before it listens."""

    def __init__(self, prepare=None, user_manager=None):
        self.thread = ThreadLoop(PATIENCE_S)
        self.thread.daemon = True
        self.thread.start()
        self.listeners = []
        self.plants = 0
        self.run(self._start(prepare, user_manager))

    def run(self, coroutine):
        return self.thread.post(coroutine)

    async def _start(self, prepare, user_manager):
        self.server = Server(user_manager=user_manager)
        await self.server.init()
        self.server.set_endpoint("opc.tcp://127.0.0.1:0")
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.namespace = await self.server.register_namespace("urn:tower")
        if prepare:
            await prepare(self.server)
        self.server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)
        await self.server.start()
        self.endpoint = f"opc.tcp://127.0.0.1:{self.server.bserver.port}"

    async def _after_write(self, event, _):
        if event.is_external:
            for written, status in zip(
                event.request_params.NodesToWrite, event.response_params, strict=True
            ):
                for listener in self.listeners if status.is_good() else ():
                    await listener(written.NodeId, written.Value.Value)

    def go_down(self):
        self.run(self.server.bserver.stop())

    def come_back(self):
        self.run(self.server.bserver.start())

    def close(self):
        self.run(self.server.stop())
        self.thread.stop()


class Tower:
    """Obeys each command at its heartbeat, and then measures the flux that `twin` gives.

    `writes` lists every key that was written, and `commands` what the nodes held at each beat.
    """

    def __init__(self, server, twin, sun):
        self.server, self.twin, self.sun = server, twin, sun
        server.plants += 1
        self.prefix = f"Tower{server.plants}"
        self.read, self.write, self.types = {}, {}, {}
        self.writes, self.commands, self.held = [], [], {}
        self.measures = True
        count = len(twin.ids)
        self.add("read", "dni_w_m2", DNI_W_M2)
        self.add("read", "flux_kw_m2", np.zeros(twin.receiver.shape))
        self.add("write", "aim_points_m", np.zeros((count, 3)))
        self.add("write", "active", [False] * count, TYPE.Boolean)
        self.add("write", "heartbeat", 0, TYPE.UInt32)
        server.listeners[:] = [self._on_write]

    def node_id(self, side, key):
        return ua.NodeId(f"{self.prefix}.{side}.{key}", self.server.namespace)

    def add(self, side, key, value, kind=TYPE.Double, writable=True):
        """Make a node, in place of any that the key has, and link it."""
        self.types[side, key] = kind
        node_id = self.node_id(side, key)
        server = self.server.server

        async def make():
            if key in getattr(self, side):
                await server.delete_nodes([server.get_node(node_id)])
            variant = ua.Variant(flat(value), kind)
            node = await server.nodes.objects.add_variable(node_id, node_id.Identifier, variant)
            await node.set_writable(writable and side == "write")

        self.server.run(make())
        getattr(self, side)[key] = node_id.to_string()

    def set(self, key, value, side="read", **quality):
        self.server.run(self._set(key, value, side, **quality))

    async def _set(self, key, value, side="read", status=ua.StatusCodes.Good, age_s=0.0):
        kind = self.types[side, key]
        if "Int" in kind.name:
            value = np.round(value).astype(int)
        stamp = datetime.now(UTC) - timedelta(seconds=age_s)
        stamped = ua.DataValue(ua.Variant(flat(value), kind), ua.StatusCode(status), stamp)
        await self.server.server.write_attribute_value(self.node_id(side, key), stamped)

    async def _on_write(self, node_id, variant):
        key = node_id.Identifier.rpartition(".")[2]
        self.writes.append(key)
        self.held[key] = variant.Value
        if key != "heartbeat":
            return
        aims_m = np.reshape(self.held["aim_points_m"], (-1, 3))
        flux = self.twin.flux(self.sun, aims_m, DNI_W_M2, self.held["active"]).numpy()
        if self.measures:
            await self._set("flux_kw_m2", flux)
            await self._set("dni_w_m2", DNI_W_M2)
        self.commands.append(self.held | {"flux_kw_m2": flux, "lit": sum(self.held["active"])})

    @property
    def beats(self):
        return [command["heartbeat"] for command in self.commands]

    def wait_for_commands(self, more):
        wanted = len(self.commands) + more
        wait_until(lambda: len(self.commands) >= wanted)

    def wait_until_lit(self):
        self.wait_for_commands(1)
        wait_until(lambda: self.commands[-1]["lit"])

    def link(self, **keys):
        values = {"endpoint": self.server.endpoint, "security": "none"}
        return values | {"read": self.read, "write": self.write} | keys


def flat(value):
    return np.ravel(value).tolist() if np.ndim(value) else np.asarray(value).item()
