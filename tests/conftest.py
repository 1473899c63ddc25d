import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.broker import broker, new_topic  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "datasets" in item.fixturenames:
            item.add_marker("datasets")


@pytest.fixture(scope="session")
def datasets():
    """The folder of real logs. They are other people's data, so a checkout does not hold them."""
    folder = os.environ.get("CHROMASTREAM_DATASETS")
    if not folder:
        if os.environ.get("CI"):
            pytest.fail("CHROMASTREAM_DATASETS is not set")
        pytest.skip("set CHROMASTREAM_DATASETS to the folder of real logs")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def commands_without_pandas(tmp_path_factory):
    """Hides pandas from the processes that tests start. It is optional, and PyArrow would import it in each of them."""
    folder = tmp_path_factory.mktemp("without_pandas")
    (folder / "pandas.py").write_text("raise ModuleNotFoundError('pandas is hidden', name='pandas')\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield
