"""What docs/reference/architecture.md says of the code, beyond the import rules of `make lint`."""

import ast
from collections import Counter
from pathlib import Path

import anmf
from anmf.detection.estimators import ESTIMATORS

SOURCE, TESTS = Path(anmf.__file__).parent, Path(__file__).parent


def nodes(kind, *folders):
    for path in (path for folder in folders for path in (SOURCE / folder).rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def packages(root):
    return {path.parent.relative_to(root).as_posix() for path in root.rglob("__init__.py")}


def test_nothing_branches_on_an_estimators_name():
    branches = [
        f"{path}:{part.lineno}"
        for path, node in nodes(ast.Compare | ast.MatchValue, ".")
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in ESTIMATORS
    ]
    assert branches == []


def test_no_two_types_on_the_way_of_a_frame_share_a_name():
    folders = "api", "chain", "codecs", "config", "detection", "model", "state", "streaming"
    names = Counter(node.name for _, node in nodes(ast.ClassDef, *folders))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_the_tests_mirror_the_package():
    assert {name for name in packages(SOURCE) if "/" not in name} <= packages(TESTS)
    others = {"deploy", "interface", "storage/released", "support"}
    assert packages(TESTS) - packages(SOURCE) == others


def test_each_file_of_the_chain_has_tests_of_its_own():
    stages = {path.name for path in (SOURCE / "chain").glob("[a-z]*.py")}
    assert {name for name in stages if not (TESTS / "chain" / f"test_{name}").exists()} == set()
