import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings, named by THETAMAP_RECORDINGS."""
    beside_checkout = Path(__file__).parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("THETAMAP_RECORDINGS", beside_checkout))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("the public recordings are absent: set THETAMAP_RECORDINGS to their folder")
    return folder
