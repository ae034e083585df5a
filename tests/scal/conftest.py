import pytest

import torchpore as tp


@pytest.fixture(scope="session")
def model():
    return tp.GaussianModel(porosity=0.3, extent=14, spacing="4um")


@pytest.fixture(scope="session")
def rock(model):
    return model.sample((48, 48, 48), seed=0)


@pytest.fixture(scope="session")
def network(rock):
    return tp.extract_network(rock)


@pytest.fixture(scope="session")
def flood(network):
    return tp.displacement(network)
