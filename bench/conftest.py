"""The `measure` fixture, and the choice of which benchmarks run, and on which copy of fastifd."""

import os
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from harness import Measure, is_own

_ROOT = Path(__file__).resolve().parents[1]

# An installed copy would not show what an edit has done. Child processes follow by the environment.
if not os.environ.get("FASTIFD_BENCH_INSTALLED"):
    sys.path[:0] = sources = [str(_ROOT), str(_ROOT / "kernels")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*sources, os.environ.get("PYTHONPATH")]))


def _parameters(item: pytest.Item) -> dict[str, Any]:
    return dict(item.callspec.params) if hasattr(item, "callspec") else {}


def _contender(item: pytest.Item) -> str:
    return _parameters(item).get("contender", "fastifd")


def _job(item: pytest.Item) -> str:
    return f"{item.nodeid.partition('[')[0]} {_parameters(item) | {'contender': None}}"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--whole-jobs", action="store_true", help="run all contenders of each job that -k picks")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "own: times fastifd itself, not a peer or a limit of the machine")
    config.addinivalue_line("markers", "long: takes so long that the report runs it in its first pass only")


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> Generator[None]:
    for item in items:
        if "measure" in getattr(item, "fixturenames", ()) and is_own(_contender(item)):
            item.add_marker("own")
    everything = list(items)
    yield
    if config.getoption("whole_jobs", False):
        picked = {_job(item) for item in items}
        items[:] = [item for item in everything if _job(item) in picked]


@pytest.fixture
def measure(benchmark: Any, request: pytest.FixtureRequest) -> Measure:
    benchmark.extra_info["long"] = request.node.get_closest_marker("long") is not None
    return Measure(benchmark, _contender(request.node))
