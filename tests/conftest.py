import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from frankbid.cli import app

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("FRANKBID_EXAMPLES", "15")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def cli():
    """Run a command in this process. An error that would show a traceback fails the test."""
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def data():
    """The folder of public data."""
    if "FRANKBID_DATA" not in os.environ:
        pytest.skip("FRANKBID_DATA does not name the folder of public data")
    return Path(os.environ["FRANKBID_DATA"])
