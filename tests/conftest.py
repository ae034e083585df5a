import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from experiments.stand_in import card_or_stand_in

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public rocks and files."""
    folder = Path(os.environ.get("TORCHPORE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}: set TORCHPORE_DATA")
    return folder


@pytest.fixture(scope="session")
def berea(data):
    """The 128³ corner of the Berea scan, as a bool array."""
    return np.ascontiguousarray(np.load(data / "rocks" / "berea.npz")["pore"][:128, :128, :128])


@pytest.fixture
def cuda():
    """Makes "cuda" work: on the card if there is one, and else on the stand-in, whose `Usage` this then is."""
    with card_or_stand_in() as usage:
        yield usage
