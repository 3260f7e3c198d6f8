import secrets

import pytest
from apache_kafka import Kafka
from broker import Broker
from browser import launch, open_page
from harness import Daemon
from playwright.sync_api import sync_playwright


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in item.fixturenames:
            item.add_marker("kafka")


@pytest.fixture
def processes():
    started = []
    yield started
    for each in started:
        each.process.kill()
        each.process.wait()


@pytest.fixture
def start_daemon(tmp_path, processes):
    def start(*args, config="", wrapper=()):
        folder = tmp_path / f"daemon-{len(processes)}"
        folder.mkdir()
        processes.append(Daemon(folder, list(map(str, args)), config, wrapper))
        return processes[-1]

    return start


@pytest.fixture
def start_demo(start_daemon):
    return lambda *args: start_daemon(*args, config=None)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    started = Kafka(tmp_path_factory.mktemp("kafka"))
    yield started
    started.kill()


@pytest.fixture
def broker(kafka):
    # A test before this one may have stopped it.
    kafka.start()
    return Broker(kafka, prefix=f"{secrets.token_hex(4)}-")


@pytest.fixture
def new_page():
    faults = []
    with sync_playwright() as playwright:
        browser = launch(playwright)
        yield lambda: open_page(browser, faults)
        browser.close()
    assert not faults


@pytest.fixture
def page(new_page):
    return new_page()
