import contextlib
import shutil

import pytest

from controller.journal.reader import NoRunError
from controller.status import read_status
from tests.controller.dashboard import rigs
from tests.waiting import require, wait_until


@pytest.fixture(scope="session")
def short_run(tmp_path_factory):
    return rigs.simulate(tmp_path_factory.mktemp("short") / "run")


@pytest.fixture
def runs(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    return folder


@pytest.fixture
def finished(short_run, runs):
    """A finished run of 6 h that a test may change."""
    return shutil.copytree(short_run, runs / "finished")


@pytest.fixture
def live(runs):
    """A loop's process, at an hour a second, with its run as `folder`."""
    folder = runs / "live"

    def has_an_estimate():
        with contextlib.suppress(NoRunError):
            return read_status(folder)["estimate_g_l"]

    flags = ("--scenario", "hold", "--speed", 3600, "--hours", 500, "--run-dir", folder)
    with rigs.controller("run", "--plant", "sim", *flags) as process:
        wait_until(has_an_estimate, "the run to start", timeout_s=60)
        process.folder = folder
        yield process


# Not for the session: Playwright's event loop would be in the way of other tests.
@pytest.fixture(scope="module")
def browser():
    require(rigs.CHROMIUM, "chromium on the PATH")
    with rigs.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors
