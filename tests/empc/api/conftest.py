import pytest

import empc


@pytest.fixture(scope="session")
def controller(built):
    return empc.load(built)
