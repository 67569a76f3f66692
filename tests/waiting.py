"""Waiting for conditions, and for peers that a machine may lack."""

import os
import time

import pytest


def wait_until(condition, what="the condition", timeout_s=30):
    """Return the first true value of `condition()`, or fail the test."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            pytest.fail(f"waited {timeout_s} s in vain for {what}")
        time.sleep(0.01)
    return value


def require(present, what):
    """Skip a test whose real peer is absent, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
