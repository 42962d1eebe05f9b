import os
import signal
from pathlib import Path

import pytest


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored, which the processes that tests interrupt would inherit.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real sequences and calibrations, whose licences keep them out of the repository."""
    folder = os.environ.get("MCS_RELPOSE_DATA")
    if not folder:
        pytest.skip("needs real data: set MCS_RELPOSE_DATA to its folder")
    if not Path(folder).is_dir():
        pytest.fail(f"MCS_RELPOSE_DATA is not a folder: {folder}")
    return Path(folder)
