"""A filled-in set of tables to start from. Its shops and values are invented."""

from importlib import resources
from pathlib import Path

from frankbid.errors import InputError
from frankbid.formats.sheets.tables import COLUMNS
from frankbid.support.atomic import make_folder, write_atomically
from frankbid.support.display import printable, show


def write_template(folder: Path) -> list[Path]:
    make_folder(folder)
    for path in folder.iterdir():
        if path.stem.lower() in COLUMNS:
            raise InputError(
                f"{printable(str(folder))}: it already holds {show(path.name)}. Choose another."
            )
    sources = sorted((resources.files("frankbid") / "data" / "template").iterdir(), key=str)
    for source in sources:
        write_atomically(folder / source.name, source.read_bytes())
    return [folder / source.name for source in sources]
