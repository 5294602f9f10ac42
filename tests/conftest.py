import gc
import json
import math
import os

import pytest
from hypothesis import HealthCheck, settings

import aomdd
import strict_skips
from aomdd.cli import main
from aomdd.extensions import registry
from aomdd.support import jit
from helpers import EXAMPLES

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=EXAMPLES,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # collections would walk Numba's many objects for a tenth of the run


def pytest_configure(config):
    # As a plugin it also sees the tests in plugins/, which this file's own hooks would not.
    if os.environ.get("AOMDD_STRICT_SKIPS"):
        config.pluginmanager.register(strict_skips)


@pytest.fixture
def run(capsys):
    """Run the command in this process. Gives its status, output and errors."""

    def call(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def fresh_registry(monkeypatch):
    """Keep a test's plugins from outliving it."""
    monkeypatch.setattr(registry, "_registry", registry.Registry())


@pytest.fixture(params=["interpreted", "compiled"])
def kernels(request, monkeypatch):
    """Run a test once with all kernels interpreted, and once with all of them compiled."""
    seconds = math.inf if request.param == "interpreted" else -1.0
    monkeypatch.setattr(jit, "_interpreter_seconds_left", seconds)
    return request.param


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return aomdd.read(path, **options)

    return read


@pytest.fixture
def ask(run):
    def ask(*arguments):
        status, output, errors = run("query", *arguments, "--json")
        assert status == 0, errors
        return json.loads(output, parse_constant=pytest.fail)

    return ask
