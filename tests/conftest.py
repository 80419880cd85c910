"""Settings for the whole suite."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

# The workers of the test run share the cores already.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# No test fetches a voice model, or depends on what is in the cache.
os.environ["AUDIOLOC_VOICE_MODEL"] = "builtin"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ffmpeg():
    if not (shutil.which("ffmpeg") and shutil.which("sox")):
        pytest.skip("needs ffmpeg and sox")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With AUDIOLOC_NO_SKIPS set, a test that lacks a browser or a sound server fails instead of skipping."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("AUDIOLOC_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped although AUDIOLOC_NO_SKIPS is set: {report.longrepr}"
    return report
