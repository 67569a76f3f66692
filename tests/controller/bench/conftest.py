import pytest

from tests.brokers import make_broker
from tests.controller.bench.bench import Bench


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


@pytest.fixture
def broker(bench):
    return bench.enter_context(make_broker(bench.folder))
