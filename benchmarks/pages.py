"""Put a measured table into a page of the docs."""

from pathlib import Path

from frankbid.support.atomic import write_atomically

DOCS = Path(__file__).parent.parent / "docs"
_END = "<!-- end -->"


def put_table(page: Path, name: str, table: str) -> None:
    """Replace what stands between the comment `<!-- name -->` and the next `<!-- end -->`."""
    above, start, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    old, end, below = rest.partition(_END)
    if not end or "<!--" in old:
        raise SystemExit(f"{page} needs a line <!-- {name} -->, followed by a line {_END}.")
    write_atomically(page, f"{above}{start}{table}\n{end}{below}".encode())
