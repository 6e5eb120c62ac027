import ast
from collections import defaultdict

from tests.conftest import ROOT


def test_no_class_name_means_two_things_within_the_gateway():
    modules = defaultdict(list)
    for path in sorted((ROOT / "gateway").rglob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules[node.name].append(str(path.relative_to(ROOT)))
    assert "IngestService" in modules
    assert {name: paths for name, paths in modules.items() if len(paths) > 1} == {}
