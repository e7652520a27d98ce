"""The option `--quick`, which leaves out the tests that need a service or take long.

A test is left out if it uses one of the fixtures below, directly or through another, or if it is
marked `slow`. The run ends by naming the tests that should have that mark.
"""

import pytest

_SERVICES = {"azurite", "browser", "cluster", "gcs", "kafka", "other_s3", "pgstac", "s3"}
_INSTALLED = {"_prometheus_installed", "shared", "shell", "wheel"}
_LEFT_OUT = _SERVICES | _INSTALLED
_SLOW_SECONDS = 2


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests and services")


def pytest_configure(config):
    config.addinivalue_line("markers", f"slow: takes over {_SLOW_SECONDS} s, so --quick omits it")


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        config.hook.pytest_deselected(items=[test for test in items if not _is_quick(test)])
        items[:] = filter(_is_quick, items)


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup(fixturedef, request):
    """Skips a test that asks for such a fixture only while it runs."""
    if request.config.option.quick and fixturedef.argname in _LEFT_OUT:
        fixturedef.func = lambda **_: pytest.skip(f"--quick does without {fixturedef.argname}")


def pytest_terminal_summary(terminalreporter, config):
    if config.option.quick:
        for report in terminalreporter.getreports("passed"):
            if report.duration > _SLOW_SECONDS:
                terminalreporter.line(f"{report.nodeid} took {report.duration:.0f} s: mark it slow")


def _is_quick(test):
    return _LEFT_OUT.isdisjoint(test.fixturenames) and not test.get_closest_marker("slow")
