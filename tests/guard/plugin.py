"""Switches the guard on for a run of pytest, and fails each test during which it refused."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.guard import loopback

# The S3 client then looks for no credentials: not in files, and not at a cloud's own address.
NO_CREDENTIALS = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "BOTO_CONFIG": os.devnull,
    "FSSPEC_CONFIG_DIR": os.devnull,
}


def pytest_configure(config):
    for name in list(os.environ):
        # A proxy on loopback would lead out.
        if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(NO_CREDENTIALS)
    folder = tempfile.TemporaryDirectory(prefix="romhom-guard-")
    config.add_cleanup(folder.cleanup)
    log = Path(folder.name, "refused")
    log.touch()
    loopback.begin(log)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    log = Path(os.environ[loopback.LOG])
    if refused := log.read_text():
        log.write_text("")
        report.sections.append(("refused", refused))
        if not report.failed:
            report.outcome, report.longrepr = "failed", refused
    return report
