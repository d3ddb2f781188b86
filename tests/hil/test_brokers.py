import socket

import pytest
from paho.mqtt import publish, subscribe

from gridveil._errors import GridveilError
from gridveil_hil._brokers import embedded_broker, mosquitto
from tests.support import program


def retain(broker, payload):
    publish.single("a/b", payload, qos=1, retain=True, hostname=broker.host, port=broker.port)


def retained(broker):
    return subscribe.simple("a/b", hostname=broker.host, port=broker.port).payload


def test_the_embedded_broker_serves_until_its_block_ends():
    with embedded_broker() as broker:
        retain(broker, b"x")
        assert retained(broker) == b"x"
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((broker.host, broker.port))


def test_the_embedded_broker_sends_retained_messages_to_their_subscribers_alone():
    with embedded_broker() as broker:
        retain(broker, b"x")
        assert retained(broker) == b"x"
        publish.single("c", b"y", qos=1, retain=True, hostname=broker.host, port=broker.port)
        assert subscribe.simple("c", hostname=broker.host, port=broker.port).payload == b"y"


def test_a_killed_mosquitto_comes_back_with_only_what_it_had_saved():
    program("mosquitto")
    with mosquitto(persistent=True) as broker:
        retain(broker, b"saved")
        broker.stop()
        broker.start()
        retain(broker, b"acknowledged, but only in memory")
        broker.restart()
        assert retained(broker) == b"saved"


def test_a_broker_that_cannot_start_says_why():
    program("mosquitto")
    with pytest.raises(GridveilError, match="no_such_option"), mosquitto("no_such_option 1"):
        pass
