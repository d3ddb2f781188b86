"""The text of mosquitto.conf."""

from dataclasses import dataclass
from pathlib import Path

from gridveil._mosquitto.accounts import Clients

ACL = "acl"
PASSWORDS = "passwords"
SERVER = "server.pem"
CA = "ca.pem"
DATA = "data"
ADDITIONS = "conf.d"

_MAX_IN_FLIGHT = 1000
_QUEUED_PER_METER = 4  # ready, report, repeated report and last will
_QUEUED_PER_FEEDER = 900  # a quarter of an hour of a feed that sends every second
_MIN_QUEUED = 2000
_MIN_PACKET_BYTES = 2**20
_PACKET_BYTES_PER_DROP = 4096  # room for an estimate with every extra estimator


@dataclass(frozen=True)
class Listener:
    hosts: tuple[str, ...]  # the names in the certificate; meters use the first
    port: int
    headend_port: int
    bind: str | None  # None is every interface
    user: str  # whom Mosquitto runs as


def queue_size(clients: Clients) -> int:
    return _MIN_QUEUED + _QUEUED_PER_METER * clients.meter_count + _QUEUED_PER_FEEDER * len(clients.feeders)


def mosquitto_conf(folder: Path, listener: Listener, clients: Clients) -> str:
    most_drops = max(len(feeder.drops) for feeder in clients.feeders)
    bind = f" {listener.bind}" if listener.bind else ""
    return f"""\
# Written by `gridveil mosquitto`, which overwrites it. Put settings of your own in {ADDITIONS}/NAME.conf.
user {listener.user}

allow_anonymous false
password_file {folder / PASSWORDS}
acl_file {folder / ACL}
set_tcp_nodelay true

listener {listener.port}{bind}
certfile {folder / SERVER}
keyfile {folder / SERVER}
# Otherwise any account could connect under the head-end's client id and wipe its queue.
use_username_as_clientid true

# Only the head-end has a certificate. It chooses its client ids here, so a cluster's workers can share its login.
listener {listener.headend_port}{bind}
certfile {folder / SERVER}
keyfile {folder / SERVER}
cafile {folder / CA}
require_certificate true

# Messages beyond the queue are dropped without a word, even for a subscriber that is connected.
max_queued_messages {queue_size(clients)}
queue_qos0_messages true
# The head-end acknowledges a whole window with one write to disk.
max_inflight_messages {_MAX_IN_FLIGHT}
max_packet_size {max(_MIN_PACKET_BYTES, _PACKET_BYTES_PER_DROP * most_drops)}

# Saved at a clean stop and at this interval. A kill loses what came since.
persistence true
persistence_location {folder / DATA}/
autosave_interval 60
persistent_client_expiration 14d

include_dir {folder / ADDITIONS}
"""
