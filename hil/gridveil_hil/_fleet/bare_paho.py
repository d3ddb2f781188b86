"""The peer: a paho subscriber that does nothing. Run as `python -m ... PORT MESSAGES`; it publishes its own timing."""

import sys
import time
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from gridveil_hil._process import LOOPBACK

TOPIC = "bench/bare"


def main(port: int, expected: int) -> None:
    client = mqtt.Client(CallbackAPIVersion.VERSION2, "bare")
    seen, started_s = 0, 0.0

    def on_message(*_: Any) -> None:
        nonlocal seen, started_s
        seen += 1
        if seen == 1:
            started_s = time.perf_counter()
        elif seen == expected:
            client.publish(TOPIC, str((expected - 1) / (time.perf_counter() - started_s)))

    client.on_connect = lambda *_: client.subscribe("gridveil/v1/+/+/+/+", 1)
    client.on_subscribe = lambda *_: client.publish(TOPIC, "subscribed")
    client.on_message = on_message
    client.connect(LOOPBACK, port)
    client.loop_forever()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
