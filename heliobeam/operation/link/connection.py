"""The connection to a plant's OPC UA server, with calls that block and always end in time."""

import asyncio
import math
import time
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, Self, TypeVar

from asyncua import Client, ua
from asyncua.sync import ThreadLoop

from heliobeam.errors import InputError
from heliobeam.operation.link.file import DEFAULT_MAX_AGE_S, LinkFile
from heliobeam.operation.link.node_check import CheckedNodes, check_nodes
from heliobeam.operation.link.security import Credentials
from heliobeam.operation.link.signals import Signal
from heliobeam.operation.link.values import Sample, as_variant, judged

Result = TypeVar("Result")

# A server that takes longer over one request counts as lost.
_REQUEST_TIMEOUT_S = 5.0
# Keeps the session alive between steps. The probe also has this long to be answered.
_KEEP_ALIVE_S = 15.0
# Servers allow few sessions, so one that a killed process left behind should not linger.
_SESSION_TIMEOUT_MS = 60_000
# What the names of those status codes hold that a later try will meet again.
_REFUSALS = ("Certificate", "Security", "Identity", "AccessDenied", "UserSignature")


class LinkDown(Exception):
    """The server cannot be reached, or did not take a command. A later try may succeed."""


class Connection:
    """One link to a plant. It writes only if it was made with `writes`.

    Use it in a `with` block, which runs asyncua's event loop in a thread of its own.
    """

    def __init__(self, link: LinkFile, signals: Mapping[str, Signal], writes: bool) -> None:
        self.link = link
        self.signals = signals
        self.writes = writes
        self.nodes = CheckedNodes()
        self._credentials = None if link.security is None else Credentials.load(link.security)
        self._client: Client | None = None
        self._has_passed_check = False
        self._thread = ThreadLoop(timeout=None)
        self._thread.daemon = True

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._thread.stop()

    @property
    def is_open(self) -> bool:
        """Whether the last call found the server."""
        return self._client is not None

    def open(self) -> None:
        """Connect, and check every node. Raises LinkDown if there is no server.

        A refused login or an unfit node is an InputError the first time, when somebody is there
        to read it. Later it is a LinkDown too, since a server that is starting up shows both.
        """
        try:
            self._call(self._connect())
            check = check_nodes(self._open_client, self.link, self.signals, self.writes)
            self.nodes = self._call(check)
            problems = self.nodes.problems
            if not self._has_passed_check:
                problems = [*problems, *self.nodes.out_of_range]
            if problems:
                raise InputError("\n  ".join(["these nodes do not fit the twin:", *problems]))
        except InputError as error:
            self.close()
            fault = LinkDown if self._has_passed_check else InputError
            raise fault(f"{self.link.endpoint}: {error}") from None
        self._has_passed_check = True

    def close(self) -> None:
        """End the session, if there is one."""
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):
                self._thread.post(_disconnect(client))

    def read(self) -> dict[str, Sample]:
        """Every signal under `read`, from one request."""
        values = self._call(self._read([node.id for node in self.nodes.read.values()]))
        now_s = time.time()
        return {
            key: judged(value, self.signals[key], self._max_age_s(key), now_s)
            for key, value in zip(self.nodes.read, values, strict=True)
        }

    def read_back(self, key: str) -> Sample:
        """What a node under `write` holds now, however old."""
        (value,) = self._call(self._read([self.nodes.write[key].id]))
        return judged(value, self.signals[key], math.inf, time.time())

    def write(self, values: Mapping[str, Any]) -> None:
        """Write those of the values that are linked, in one request, each in its node's type."""
        if not self.writes:
            raise RuntimeError("this connection only watches")
        nodes = {key: node for key, node in self.nodes.write.items() if key in values}
        # Many servers refuse a value that comes with a time stamp.
        sent = [ua.DataValue(as_variant(values[key], node.type)) for key, node in nodes.items()]
        ids = [node.id for node in nodes.values()]
        request = self._open_client.uaclient.write_attributes(ids, sent, ua.AttributeIds.Value)
        statuses = zip(nodes, self._call(request), strict=True)
        refused = [f"{key} ({status.name})" for key, status in statuses if not status.is_good()]
        if refused:
            self.close()  # so that the nodes are checked again
            raise LinkDown(f"{self.link.endpoint} refused to take {', '.join(refused)}")

    @property
    def _open_client(self) -> Client:
        if self._client is None:
            raise LinkDown(f"{self.link.endpoint} is not connected")
        return self._client

    def _max_age_s(self, key: str) -> float:
        default_s = math.inf if self.signals[key].setting else DEFAULT_MAX_AGE_S
        return self.link.max_age_s.get(key, default_s)

    def _call(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return self._thread.post(work)
        except (InputError, LinkDown):
            raise
        except Exception as error:  # asyncua reports a broken connection in many types
            self.close()
            cause = str(error) or type(error).__name__
            raise LinkDown(f"{self.link.endpoint} does not answer ({cause})") from None

    async def _read(self, ids: list[ua.NodeId]) -> list[ua.DataValue]:
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        request.NodesToRead = [ua.ReadValueId(node_id, ua.AttributeIds.Value) for node_id in ids]
        return await self._open_client.uaclient.read(request)

    def _new_client(self) -> Client:
        client = Client(self.link.endpoint, _REQUEST_TIMEOUT_S, _KEEP_ALIVE_S)
        client.name = client.description = "heliobeam"
        client.session_timeout = _SESSION_TIMEOUT_MS
        return client

    async def _connect(self) -> None:
        await self._compare_security()
        client = self._new_client()
        if self._credentials is not None:
            await self._credentials.secure(client)
        try:
            await client.connect()
        except ua.UaStatusCodeError as error:
            status = ua.StatusCode(error.code).name
            if not any(word in status for word in _REFUSALS):
                raise
            raise InputError(
                f"the server refuses this client's certificate, user or password ({status})"
            ) from None
        self._client = client

    async def _compare_security(self) -> None:
        """Name a mismatch first, since a server that cannot decrypt a request just falls silent."""
        try:
            endpoints = await self._new_client().connect_and_get_server_endpoints()
        except ua.UaError:
            return  # a server need not tell strangers what it offers
        if self._credentials is not None:
            if mismatch := self._credentials.mismatch(endpoints):
                raise InputError(mismatch)
        elif all(end.SecurityMode != ua.MessageSecurityMode.None_ for end in endpoints):
            raise InputError("the server asks for certificates, and the link says `security: none`")


async def _disconnect(client: Client) -> None:
    try:
        await asyncio.wait_for(client.disconnect(), _REQUEST_TIMEOUT_S)
    finally:
        client.disconnect_socket()
