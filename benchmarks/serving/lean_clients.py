"""Clients that check every value, yet cost so little that the server is what gets measured."""

import socket
import struct
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import numpy as np
from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from benchmarks.rows import DisagreementError
from benchmarks.serving import pattern
from rigs import modbus

# A Double with its status and both time stamps (Part 6, 5.2.2.17).
_DATA_VALUE = [("mask", "u1"), ("type", "u1"), ("value", "<f8"), ("status", "<u4"), ("times", "<i8", 2)]
_NOTIFICATION = [("handle", "<u4"), *_DATA_VALUE]


class Poller:
    """Reads the same points of a Modbus unit again and again."""

    def __init__(self, port: int, unit: int, first: int, count: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.scan = -1  # of the last reply
        self._first, self._count = first, count
        address = pattern.FIRST_ADDRESS + pattern.REGISTERS_PER_POINT * (first % pattern.POINTS_PER_DEVICE)
        words = pattern.REGISTERS_PER_POINT * count
        self._request = modbus.read_request(unit, address, words)
        self._head = struct.pack(">HHHBBB", 1, 0, 3 + 2 * words, unit, 3, 2 * words)
        self._checked = b""

    def ask(self) -> None:
        self.socket.sendall(self._request)

    def take_reply(self) -> None:
        reply = self.socket.recv(300)
        if reply and reply == self._checked:
            return
        scan = int(struct.unpack_from(">f", reply, 9)[0]) // pattern.STRIDE if len(reply) > 12 else -1
        if scan <= self.scan or reply != self._head + pattern.registers(scan, self._first, self._count):
            raise DisagreementError(f"after scan {self.scan}, a Modbus read gave {reply.hex()}")
        self.scan, self._checked = scan, reply


class Session:
    """asyncua carries the messages, and NumPy takes the values out of them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._subscription = 0
        self._to_acknowledge: list[ua.SubscriptionAcknowledgement] = []

    async def read(self, request: ua.ReadRequest) -> int:
        """For points from 0 on. Returns the scan that all of them are of."""
        points = np.arange(len(request.Parameters.NodesToRead))
        scans = _scans(_array(await self._ask(request), _DATA_VALUE), points)
        if scans.min() != scans.max():
            raise DisagreementError("an OPC UA read gave values of several scans")
        return int(scans[0])

    async def subscribe(self, points: int) -> None:
        create = ua.CreateSubscriptionRequest()
        create.Parameters = ua.CreateSubscriptionParameters(1000 * pattern.PERIOD, 3000, 100, 0, True)
        result = struct_from_binary(ua.CreateSubscriptionResult, await self._ask(create))
        self._subscription = result.SubscriptionId
        items = [
            # A queue of more than 1, as a historian has, loses nothing when two scans fall in one interval.
            ua.MonitoredItemCreateRequest(
                _value_of(point), ua.MonitoringMode.Reporting, ua.MonitoringParameters(point, QueueSize=10)
            )
            for point in range(points)
        ]
        asked = ua.CreateMonitoredItemsParameters(self._subscription, ua.TimestampsToReturn.Both, items)
        for created in await self._client.uaclient.create_monitored_items(asked):
            created.StatusCode.check()

    async def publish(self) -> tuple[float, np.ndarray, np.ndarray]:
        """When the next notifications came, and the point and the scan of each."""
        request = ua.PublishRequest()
        request.Parameters.SubscriptionAcknowledgements = self._to_acknowledge
        body = await self._ask(request)
        came = time.monotonic()
        body.skip(4)
        _array(body, "<u4")  # the sequence numbers available
        _, number, _, kinds = struct.unpack("<?Iqi", body.read(17))
        self._to_acknowledge = [ua.SubscriptionAcknowledgement(self._subscription, number)] * (kinds > 0)
        if kinds < 1:
            return came, np.zeros(0, int), np.zeros(0, int)
        nodeid_from_binary(body)
        body.skip(5)  # the extension object's encoding and length
        notifications = _array(body, _NOTIFICATION)
        points = notifications["handle"].astype(int)
        return came, points, _scans(notifications, points)

    async def _ask(self, request: object) -> Buffer:
        body = await self._client.uaclient.protocol.send_request(request, timeout=60)
        nodeid_from_binary(body)
        struct_from_binary(ua.ResponseHeader, body).ServiceResult.check()
        return body


@asynccontextmanager
async def session(port: int) -> AsyncIterator[Session]:
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=60)
    client.session_timeout = 60_000
    async with client:
        yield Session(client)


def read_request(points: int) -> ua.ReadRequest:
    request = ua.ReadRequest()
    request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
    request.Parameters.NodesToRead = [_value_of(point) for point in range(points)]
    return request


def _value_of(point: int) -> ua.ReadValueId:
    return ua.ReadValueId(ua.NodeId(pattern.tag_name(point), 2), ua.AttributeIds.Value)


def _array(body: Buffer, layout: Any) -> np.ndarray:
    count = max(0, struct.unpack("<i", body.read(4))[0])
    return np.frombuffer(body.read(count * np.dtype(layout).itemsize), layout)


def _scans(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    good = (values["mask"] == 0x0F) & (values["type"] == ua.VariantType.Double) & (values["status"] == 0)
    if len(values) != len(points) or not good.all():
        raise DisagreementError("an OPC UA value is missing, is not good or is no Double")
    scans = values["value"].astype(int) // pattern.STRIDE
    if (values["value"] != pattern.value(scans, points)).any():
        raise DisagreementError("an OPC UA value is not its point's")
    return scans
