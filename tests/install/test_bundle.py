import ast
from importlib.util import resolve_name

from gridveil_install._bundle import build_bundle
from gridveil_install._shrink import PACKAGES, shrink
from tests.install.tool import run
from tests.support import ROOT


def test_the_bundle_holds_every_module_as_bytecode_and_drops_stale_ones(tmp_path):
    (tmp_path / "lib" / "gridveil_meter").mkdir(parents=True)
    (tmp_path / "lib" / "gridveil_meter" / "_gone.mpy").touch()
    run("bundle", tmp_path)
    sources = [*ROOT.glob("firmware/gridveil_meter/**/*.py"), *ROOT.glob("protocol/gridveil_protocol/**/*.py")]
    compiled = list(tmp_path.rglob("*.mpy"))
    assert {(path.parent.name, path.stem) for path in compiled} == {(path.parent.name, path.stem) for path in sources}
    assert {path.read_bytes()[:2] for path in compiled} == {b"M\x06"}
    assert (tmp_path / "main.py").read_bytes() == (ROOT / "firmware" / "main.py").read_bytes()


def test_the_same_source_gives_the_same_bundle():
    assert build_bundle.__wrapped__() == build_bundle()


def test_shrinking_keeps_what_the_code_does():
    source = """
from gridveil_protocol._wire import MAX_MEMBERS as MOST, ProtocolError
_LOW = -2
_WIDTH = MOST // 2 + _LOW
_HUGE = 1 << 40
SHIFTING = 1
SHIFTING = 2
scale = 10

def outer(size, scale=scale, *, extra=0):
    def grow(scale):
        nonlocal size
        size += scale
    grow(1)
    return [_LOW ** 2, _WIDTH, _HUGE, SHIFTING, size, scale, extra, [size for size in range(2)], f"{size}{_LOW}"]

result = outer(3, extra=1)
"""
    before, after = {}, {}
    exec(source, before)
    exec(shrink(source, "gridveil_meter._example", prune=True), after)
    assert after["result"] == before["result"]
    assert set(before) - set(after) == {"MOST", "_LOW", "_WIDTH"}


def test_whatever_a_shrunk_module_imports_from_another_is_still_there():
    trees = {}
    for package, folder in PACKAGES.items():
        for source in folder.glob("*.py"):
            module = f"{package}.{source.stem}"
            trees[module] = ast.parse(shrink(source.read_text(encoding="utf-8"), module, prune=True))

    def defines(tree, name):
        bound = (getattr(node, "name", None) or getattr(node, "id", None) for node in ast.walk(tree))
        return name in bound

    checked = 0
    for module, tree in trees.items():
        for node in filter(lambda node: isinstance(node, ast.ImportFrom), ast.walk(tree)):
            origin = resolve_name("." * node.level + (node.module or ""), module.partition(".")[0])
            for alias in node.names if origin in trees else ():
                assert defines(trees[origin], alias.name), (module, origin, alias.name)
                checked += 1
    assert checked > 50
