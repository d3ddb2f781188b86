"""The head-end on a real Mosquitto, in this process and as the daemon."""

import json
import signal
import sqlite3
import sys
import time
from contextlib import ExitStack, closing

import pytest

from gridveil._daemon.config import read_config
from gridveil._daemon.engine import Engine
from gridveil._daemon.fleet import read_fleet
from gridveil._daemon.headend import HeadEnd
from gridveil._store import open_reader, open_store, sqlite
from gridveil_hil._brokers import embedded_broker, mosquitto
from gridveil_hil._fleet.made_up import FIRST_ROUND_S, INTERVAL_S, write_fleet
from gridveil_hil._fleet.traffic import TOPICS, run_round
from gridveil_hil._fleet.wire import RawClient
from gridveil_hil._process import Child
from tests.support import program


class Site:
    """Two feeders of two small groups, and a client that speaks for their meters."""

    def __init__(self, folder, broker, stack):
        self.folder, self.broker, self.stack = folder, broker, stack
        self.config, self.feeders = write_fleet(folder, 60, broker.url, group_sizes=(20, 10))
        self.listen()

    def listen(self):
        self.client = self.stack.enter_context(closing(RawClient(self.broker.port, [*TOPICS, "+/+/+/+/manifest"])))
        self.inbox = []

    def start(self, share="gridveil", select=None, **options):
        config = read_config(self.config)
        self.store = self.stack.enter_context(closing(open_store(config.store_location, share)))
        headend = HeadEnd(config, read_fleet(config, select), self.store, **options)
        headend.start()
        self.stack.callback(headend.stop)
        return headend

    def expect(self, leaf, wanted=lambda payload: True):
        deadline_s = time.monotonic() + 120
        while time.monotonic() < deadline_s:
            for message in self.inbox:
                if message[0].endswith(leaf) and wanted(message[1]):
                    self.inbox.remove(message)
                    return message[1]
            self.inbox += self.client.poll(0.05)
        raise AssertionError(f"no {leaf}; only {self.inbox}")

    def status(self, state, problem=""):
        return self.expect("status", lambda payload: state.encode() in payload and problem.encode() in payload)

    def send(self, messages):
        """Returns once the broker has them."""
        for message in [*messages, ("gridveil/headend/test/status", b"sent")]:
            self.client.publish(*message)
        self.expect("test/status")

    def be_called(self):
        """Returns the first feeder's reports, not yet sent."""
        self.send(self.feeders[0].announcements(FIRST_ROUND_S))
        return [report for group in self.feeders[0].groups for report in group.reports(self.expect(group.call_topic))]

    def check_estimate(self):
        drops = json.loads(self.expect("f00000/estimate"))["drops"]
        expected = [(group.noisy_sum(FIRST_ROUND_S), 1) for group in self.feeders[0].groups]
        assert [(drop["sum"], drop["attempts"]) for drop in drops.values()] == expected
        assert self.query("SELECT round_s FROM rounds WHERE feeder = 'f00000'") == [(FIRST_ROUND_S,)]

    def query(self, sql):
        with closing(open_reader(str(self.folder / "gridveil.db"))) as reader:
            return reader.query(sql)


@pytest.fixture
def site(tmp_path):
    program("mosquitto")
    with mosquitto("max_inflight_messages 20") as broker, ExitStack() as stack:
        yield Site(tmp_path, broker, stack)


def test_rounds_run_on_the_embedded_broker(tmp_path):
    with embedded_broker() as broker, ExitStack() as stack:
        site = Site(tmp_path, broker, stack)
        site.start()
        site.status("online")
        runs = [run_round(site.client, site.feeders, FIRST_ROUND_S + n * INTERVAL_S, print) for n in range(3)]
        assert [(run.complete, run.wrong_sums) for run in runs] == [(2, 0)] * 3


def test_the_daemon_outlives_kill_9_reloads_on_sighup_and_stops_on_sigterm(site):
    second = site.folder / "feeders" / "f00001.toml"
    second.rename(second.with_suffix(".later"))
    daemon = Child("daemon", [sys.executable, "-m", "gridveil", "run", str(site.config)], site.folder / "log")
    site.stack.callback(daemon.kill)
    daemon.start()
    site.status("online")
    reports = site.be_called()
    site.send(reports[:15])
    daemon.kill()
    site.status("offline", "without a goodbye")
    site.send(reports[15:-1])
    daemon.start()
    site.status("online")
    second.with_suffix(".later").rename(second)
    daemon.send_signal(signal.SIGHUP)
    site.expect("f00001/d1/manifest")
    site.send(reports[-1:])
    site.check_estimate()
    assert run_round(site.client, site.feeders[1:], FIRST_ROUND_S, print).complete == 1
    daemon.stop()
    site.status("offline", "[]")
    assert daemon.log().splitlines()[-1].endswith("stopped")
    assert site.query("SELECT state FROM headends") == [("offline",)]
    assert site.query("SELECT * FROM outbox") == []


def test_a_broker_that_lost_everything_gets_the_manifests_and_the_same_calls_again(site):
    site.start()
    site.status("online")
    reports = site.be_called()
    site.broker.restart()
    site.listen()
    site.status("online")
    assert site.expect("f00000/d0/manifest") == site.feeders[0].groups[0].manifest.data
    assert site.be_called() == reports
    site.send(reports)
    site.check_estimate()


def test_a_locked_database_is_reported_and_loses_nothing(site, monkeypatch):
    monkeypatch.setattr(sqlite, "BUSY_TIMEOUT_S", 0.05)
    site.start()
    site.status("online")
    reports = site.be_called()
    with closing(sqlite3.connect(site.folder / "gridveil.db", isolation_level=None, timeout=60)) as intruder:
        intruder.execute("BEGIN IMMEDIATE")
        site.send(reports)
        site.status("offline", "database is locked")
    site.status("online", "[]")
    site.check_estimate()


def test_nothing_is_called_or_acknowledged_while_the_disk_is_full(site):
    headend = site.start()
    site.status("online")
    database = site.store._database
    write = database.write
    database.query("PRAGMA max_page_count = 1")
    database.write = lambda statements: write([("CREATE TABLE filler AS SELECT zeroblob(1000000)", [()]), *statements])
    site.send(site.feeders[0].announcements(FIRST_ROUND_S))
    site.status("offline", "disk is full")
    headend.stop()
    site.store.close()
    assert not any(topic.endswith("call") for topic, _ in site.inbox)
    site.start()
    groups = site.feeders[0].groups
    site.send([report for group in groups for report in group.reports(site.expect(group.call_topic))])
    site.check_estimate()


def test_an_estimate_that_was_stored_but_not_published_goes_out_after_a_restart(site, monkeypatch):
    headend = site.start()
    site.status("online")
    reports = site.be_called()
    commit = site.store.commit

    def commit_and_die(changes):
        commit(changes)
        if changes.rounds:
            raise MemoryError

    monkeypatch.setattr(site.store, "commit", commit_and_die)
    site.send(reports)
    site.status("offline", "thread died")
    assert headend.wait(60)
    assert isinstance(headend.failure, MemoryError)
    assert "thread died" in site.query("SELECT problems FROM headends")[0][0]
    assert not any(topic.endswith("estimate") for topic, _ in site.inbox)
    site.store.close()
    site.start()
    site.check_estimate()


def test_a_message_that_trips_a_bug_is_dropped_and_reported(site, monkeypatch):
    receive = Engine.receive
    monkeypatch.setattr(
        Engine, "receive", lambda self, topic, payload, *rest: receive(self, topic, payload or None, *rest)
    )
    site.start()
    site.status("online")
    site.send([("gridveil/v1/f00000/substation", b"")])
    site.status("online", "could not be handled")
    site.send(site.be_called())
    site.check_estimate()


def test_a_clock_step_is_reported(site):
    error_s = [0]
    site.start(clock=lambda: time.time() + error_s[0])
    site.status("online")
    error_s[0] = -3600
    site.status("online", "the clock stepped back by 3,600 s")


def test_a_reload_keeps_a_feeder_whose_file_has_gone_bad_and_retires_one_that_is_gone(site):
    headend = site.start()
    site.status("online")
    reports = site.be_called()
    (site.folder / "feeders" / "f00000.toml").write_text("name =")
    config = read_config(site.config)
    headend.reload(config, read_fleet(config))
    site.status("online", "f00000.toml")
    site.send(reports)
    site.check_estimate()
    (site.folder / "feeders" / "f00000.toml").unlink()
    headend.reload(config, read_fleet(config))
    site.inbox.clear()
    site.status("online", "[]")
    assert site.query("SELECT feeder FROM feeders") == [("f00001",)]
    assert site.query("SELECT feeder FROM rounds") == [("f00000",)]


def test_a_share_hears_only_its_own_feeders(site):
    headend = site.start("share-1", select=lambda path: path.stem == "f00000")
    site.expect("share-1/status")
    site.send(site.feeders[1].announcements(FIRST_ROUND_S))
    site.send(site.be_called())
    site.check_estimate()
    headend.stop()
    counters = json.loads(site.query("SELECT counters FROM headends WHERE share = 'share-1'")[0][0])
    assert {name for name in counters if name.startswith("messages_")} == {"messages_accepted"}
    assert counters["messages_accepted"] == 61
