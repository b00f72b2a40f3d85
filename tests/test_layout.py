"""Imports point one way, and the code that builds a range cannot see a bid."""

import re
from pathlib import Path

import frankbid

ROOT = Path(frankbid.__file__).parent
LAYERS = [
    "errors", "support", "market", "rounding", "oracles", "valuations", "auction", "outcome",
    "solvers", "mechanisms", "analysis", "formats", "pages", "cli",
]  # fmt: skip


def test_each_layer_imports_only_earlier_ones():
    for path in ROOT.rglob("*.py"):
        layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            imported = re.findall(r"from frankbid(?:\.| import )(\w+)", path.read_text())
            later = [name for name in imported if LAYERS.index(name) > LAYERS.index(layer)]
            assert later == [], path
