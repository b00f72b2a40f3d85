"""Imports point one way, and the code that builds a range cannot see a bid."""

import re
from pathlib import Path

import frankbid

LAYERS = [
    "version", "errors", "limits", "arrays", "text", "atomic", "vectors", "compiled", "control",
    "amounts", "incidence", "market", "rounding", "oracles", "valuations", "auction", "outcome",
    "solver", "exact", "integer", "mechanisms", "analysis", "formats", "pages", "cli",
]  # fmt: skip


def test_each_layer_imports_only_earlier_ones():
    root = Path(frankbid.__file__).parent
    for path in root.rglob("*.py"):
        layer = path.relative_to(root).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            imported = re.findall(r"from frankbid(?:\.| import )(\w+)", path.read_text())
            assert [name for name in imported if LAYERS.index(name) > LAYERS.index(layer)] == [], (
                path
            )
