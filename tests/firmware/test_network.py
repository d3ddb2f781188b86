"""The meter against real Mosquitto, with TLS on CPython and on the real MicroPython."""

import asyncio
import socket
import subprocess
from base64 import b64encode
from contextlib import ExitStack
from datetime import timedelta

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from gridveil._mosquitto import tls
from gridveil_hil._brokers import mosquitto
from gridveil_hil._process import LOOPBACK, free_port
from gridveil_protocol._uplink import OFFLINE
from tests.firmware.on_micropython import connecting
from tests.firmware.running import run_micropython
from tests.portable.group import START_S, Group
from tests.portable.linked import CALL_TOPIC, LinkedMeter
from tests.portable.scripted_broker import until
from tests.support import program

AUTHORITY = tls.new_authority()


def trusting(authority):
    return {"host": "localhost", "ca": b64encode(authority.certificate_der()).decode()}


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    """A TLS listener for each certificate, all behind one password."""
    program("mosquitto")
    folder = tmp_path_factory.mktemp("tls")
    identities = {"good": tls.issue(AUTHORITY, ["localhost"]), "misnamed": tls.issue(AUTHORITY, ["other.test"])}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tls, "_ISSUED_LIFE", timedelta(hours=-12))
        identities["expired"] = tls.issue(AUTHORITY, ["localhost"])
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "passwords", "m0", "secret"], check=True)
    config, ports = f"allow_anonymous false\npassword_file {folder / 'passwords'}\n", {}
    for name, identity in identities.items():
        (folder / name).write_text(identity.pem())
        ports[name] = free_port()
        config += f"listener {ports[name]} {LOOPBACK}\ncertfile {folder / name}\nkeyfile {folder / name}\n"
    with mosquitto(config) as broker:
        broker.wait_until_listening(ports["expired"])
        yield ports | {"plain": broker.port}


@pytest.fixture(params=["cpython", "micropython"])
def outcome(request):
    def run(**settings):
        settings = trusting(AUTHORITY) | {"username": "m0", "password": "secret"} | settings
        if request.param == "cpython":
            return connecting.outcome(settings)
        code = f"from tests.firmware.on_micropython import connecting; print(connecting.outcome({settings!r}))"
        return run_micropython(code, runtime=request.param).strip()

    return run


def test_a_good_certificate_and_password_connect(outcome, ports):
    assert outcome(port=ports["good"]) == "online"


@pytest.mark.parametrize("outcome", ["qemu"], indirect=True)
def test_the_oldest_supported_micropython_verifies_too(outcome, ports):
    assert outcome(port=ports["good"]) == "online"
    assert "certificate" in outcome(port=ports["misnamed"])


def test_a_wrong_password_is_named(outcome, ports):
    assert "password" in outcome(port=ports["good"], password="guess")


@pytest.mark.parametrize("server", ["misnamed", "expired"])
def test_a_certificate_for_another_name_or_time_is_refused(outcome, ports, server):
    assert "certificate" in outcome(port=ports[server])


def test_a_certificate_from_another_authority_is_refused(outcome, ports):
    assert "certificate" in outcome(port=ports["good"], **trusting(tls.new_authority()))


def test_there_is_no_fallback_to_plain_tcp(outcome, ports):
    assert outcome(port=ports["plain"]) != "online"


def test_a_stalled_handshake_times_out_while_sampling_goes_on(outcome):
    with socket.create_server((LOOPBACK, 0)) as mute:
        assert "in time" in outcome(port=mute.getsockname()[1], timeout_ms=300)


def test_connections_that_fail_or_hang_leak_no_socket_on_micropython():
    with ExitStack() as stack:
        full = stack.enter_context(socket.create_server((LOOPBACK, 0), backlog=0))
        stack.enter_context(socket.create_connection(full.getsockname()))
        code = f"print([connecting.leaked_sockets(port) for port in {(free_port(), full.getsockname()[1])}])"
        assert run_micropython("from tests.firmware.on_micropython import connecting\n" + code) == "[0, 0]\n"


def test_a_round_survives_a_broker_restart_and_a_power_cut_sends_the_will():
    program("mosquitto")
    group, heard, subscribed = Group(1), {}, []
    group.round_s = START_S

    async def main(broker, headend):
        meter = LinkedMeter(group.homes[0], port=broker.port)
        await meter.running()
        broker.restart()
        headend.connect(broker.host, broker.port)
        headend.subscribe("gridveil/v1/f/d/m0/+", 1)
        headend.loop_start()
        await until(lambda: subscribed)
        await meter.live()
        await until(lambda: "ready" in heard)
        headend.publish(CALL_TOPIC, group.call(), 1)
        await until(lambda: "report" in heard)
        assert "status" not in heard
        await meter.cut_power()
        await until(lambda: "status" in heard)

    headend = Client(CallbackAPIVersion.VERSION2)
    headend.on_subscribe = lambda *details: subscribed.append(True)
    headend.on_message = lambda _, __, got: heard.update({got.topic.split("/")[-1]: (got.topic, got.payload)})
    with mosquitto() as broker:
        try:
            asyncio.run(main(broker, headend))
        finally:
            headend.disconnect()
            headend.loop_stop()
    assert group.homes[0].reason(heard["status"]) == OFFLINE
