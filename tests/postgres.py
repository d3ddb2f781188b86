"""A PostgreSQL server of the test run's own, on loopback."""

import glob
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from gridveil_hil._process import LOOPBACK, free_port
from tests.support import eventually, missing


class Server:
    def __init__(self, folder):
        initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
        self._programs = Path(initdb or missing("PostgreSQL")).resolve().parent
        self._folder = folder
        self._numbers = itertools.count()
        self.port = free_port()
        # PostgreSQL refuses to run as root.
        self._as = {"cwd": folder, "stdout": subprocess.DEVNULL, "user": "postgres" if os.geteuid() == 0 else None}
        if self._as["user"]:
            shutil.chown(folder, self._as["user"])
        options = ["--username=gridveil", "--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync"]
        subprocess.run([self._programs / "initdb", *options, folder], check=True, **self._as)

    def start(self):
        command = [self._programs / "postgres", "-D", self._folder, "-h", LOOPBACK, "-p", str(self.port), "-k", ""]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._as)
        eventually(self._is_up)

    def crash(self):
        self._process.send_signal(signal.SIGQUIT)  # an immediate stop, which needs recovery
        self._process.wait()

    def url(self, name="postgres"):
        return f"postgresql://gridveil@{LOOPBACK}:{self.port}/{name}"

    def new_database(self):
        name = f"test{next(self._numbers)}"
        execute(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def _is_up(self):
        try:
            return execute(self.url(), "SELECT 1")
        except psycopg.OperationalError:
            return False


def execute(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def running_server():
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.crash()
