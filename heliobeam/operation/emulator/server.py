"""The emulated plant's OPC UA server, on loopback."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError
from cryptography import x509
from numpy.typing import NDArray

from heliobeam.operation.emulator.certificates import application_uri

HOST = "127.0.0.1"
# The first namespace that is free on an asyncua server.
_NAMESPACE = 2
_NAMESPACE_URI = "urn:heliobeam:emulated:plant"
_TYPES = {"b": "Boolean", "i": "UInt32", "f": "Double", "U": "String"}


def node_id(name: str) -> ua.NodeId:
    """The node of a name such as `Plant.dni_w_m2`."""
    return ua.NodeId(ua.String(name), ua.Int16(_NAMESPACE))


@dataclass(frozen=True)
class ReceivedCommand:
    """What the command's nodes held when the heartbeat changed, at `beat_s` of `time.monotonic`."""

    aim_points_m: NDArray
    active: NDArray
    beat_s: float


class PlantServer:
    """Serves `readings`, which clients can only read, and `inputs`, which they can write.

    Both map a node's name to its first value. `inputs` then follows what clients write. With a
    folder of `certificates`, only its client is let in, and only signed and encrypted.
    """

    def __init__(
        self,
        port: int,
        readings: Mapping[str, Any],
        inputs: Mapping[str, Any],
        certificates: Path | None,
    ) -> None:
        self.port = port
        self.readings = readings
        self.inputs = dict(inputs)
        self.certificates = certificates
        self.received: ReceivedCommand | None = None
        self._server = Server()

    async def start(self) -> None:
        """Make the nodes, and listen. A `port` of 0 is then the one that was free."""
        server = self._server
        await server.init()
        server.set_endpoint(f"opc.tcp://{HOST}:{self.port}")
        server.set_server_name("heliobeam's emulated plant")
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await server.set_application_uri(application_uri("server"))
        await server.register_namespace(_NAMESPACE_URI)
        await self._set_security()
        folders = {}
        for name, value in {**self.readings, **self.inputs}.items():
            folder, _, key = name.partition(".")
            if folder not in folders:
                folders[folder] = await server.nodes.objects.add_folder(node_id(folder), folder)
            node = await folders[folder].add_variable(node_id(name), key, _variant(value))
            await node.set_writable(name in self.inputs)
        server.subscribe_server_callback(CallbackType.PostWrite, self._note_writes)
        await self.publish({})  # until the plant's next tick, no reading is good
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port

    async def stop(self) -> None:
        """Close every session, and stop listening."""
        await self._server.stop()

    async def publish(self, readings: Mapping[str, Any], bad: Iterable[str] = ()) -> None:
        """Set the readings, stamped now. One that is None, or named in `bad`, has a bad status."""
        now = datetime.now(UTC)
        failed = ua.StatusCode(ua.UInt32(ua.StatusCodes.BadSensorFailure))
        for name in self.readings:
            if readings.get(name) is None or name in bad:
                value = ua.DataValue(None, failed, now, now)  # type: ignore[arg-type]
            else:
                value = ua.DataValue(_variant(readings[name]), ua.StatusCode(), now, now)  # type: ignore[arg-type]
            await self._server.write_attribute_value(node_id(name), value)

    async def _set_security(self) -> None:
        if self.certificates is None:
            self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        self._server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await self._server.load_certificate(self.certificates / "server.der")
        await self._server.load_private_key(self.certificates / "server.pem")
        trusted = x509.load_der_x509_certificate((self.certificates / "client.der").read_bytes())

        async def refuse_strangers(certificate: x509.Certificate, _: Any) -> None:
            if certificate != trusted:
                raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

        self._server.set_certificate_validator(refuse_strangers)

    def _note_writes(self, event: Any, _: Any) -> None:
        requests = event.request_params.NodesToWrite
        for request, status in zip(requests, event.response_params, strict=True):
            name, value = request.NodeId.Identifier, request.Value.Value.Value
            if not (event.is_external and status.is_good() and name in self.inputs):
                continue
            is_beat = name == "Command.heartbeat" and value != self.inputs[name]
            self.inputs[name] = value
            if is_beat:
                aims_m, active = (
                    np.array(self.inputs[f"Command.{key}"], dtype=float)
                    for key in ("aim_points_m", "active")
                )
                self.received = ReceivedCommand(aims_m, active, time.monotonic())


def _variant(value: Any) -> ua.Variant:
    values = np.asarray(value)
    content = values.ravel().tolist() if values.ndim else values.item()
    return ua.Variant(content, ua.VariantType[_TYPES[values.dtype.kind]])
