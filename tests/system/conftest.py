import pytest
from harness import Broker, Daemon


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


@pytest.fixture
def broker(request, tmp_path, processes):
    processes.append(Broker(tmp_path, getattr(request, "param", "noida")))
    return processes[-1]
