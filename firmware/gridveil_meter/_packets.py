"""The MQTT 3.1.1 packets that a meter sends, and the first bytes of those that it receives."""

import struct

CONNACK = 0x20
PUBLISH = 0x30
PUBACK = 0x40
SUBACK = 0x90
PINGRESP = 0xD0

PINGREQ = b"\xc0\x00"
DISCONNECT = b"\xe0\x00"


def connect(
    client_id: str, keepalive_s: int, will: tuple[str, bytes] | None, username: str | None, password: str | None
) -> bytes:
    """A clean session (3.1.2.4): calls queued during an outage would only spend budget on rounds that are over."""
    flags, payload = 0x02, _field(client_id.encode())
    if will:
        flags |= 0x0C  # at QoS 1
        payload += _field(will[0].encode()) + _field(will[1])
    for flag, text in ((0x80, username), (0x40, password)):
        if text:
            flags |= flag
            payload += _field(text.encode())
    return _packet(0x10, _field(b"MQTT") + struct.pack(">BBH", 4, flags, keepalive_s) + payload)


def subscribe(packet_id: int, topics: list[str]) -> bytes:
    return _packet(0x82, struct.pack(">H", packet_id) + b"".join([_field(name.encode()) + b"\x01" for name in topics]))


def publish(packet_id: int, topic: str, payload: bytes) -> bytes:
    return _packet(PUBLISH | 0x02, _field(topic.encode()) + struct.pack(">H", packet_id) + payload)


def puback(packet_id: int) -> bytes:
    return struct.pack(">BBH", PUBACK, 2, packet_id)


def _field(data: bytes) -> bytes:
    return struct.pack(">H", len(data)) + data


def _packet(first: int, body: bytes) -> bytes:
    head, length = [first], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes(head + [length]) + body
