import subprocess
import sys

SCRIPT = """
import os, pathlib, signal, sys
from gridveil_hil._process import Child
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
child = Child("sleeper", ["sleep", "60"], pathlib.Path(sys.argv[1]))
try:
    child.start()
except KeyboardInterrupt:
    print("interrupted, with the child known:", child.pid is not None)
child.kill()
"""


def test_a_ctrl_c_while_a_child_is_being_started_is_not_lost(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / "log"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("interrupted, with the child known: True\n", "")
