"""The little of pytest that the portable tests need, and their runner: `micropython -m tests.portable.harness NAME`."""

import sys


class raises:
    def __init__(self, kind, match=""):
        self._kind = kind
        self._match = match

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        assert kind is not None, f"{self._kind} was not raised"
        if not issubclass(kind, self._kind):
            return False
        assert self._match in str(error), f"'{self._match}' is not in '{error}'"
        return True


def run(module_name):
    module = __import__("tests.portable." + module_name, None, None, ["*"])
    names = sorted(name for name in dir(module) if name.startswith("test_"))
    for name in names:
        print(name)
        getattr(module, name)()
    print("ran", len(names))


if __name__ == "__main__":
    run(sys.argv[1])
