import pytest


@pytest.fixture
def dimer():
    return {
        "temperature": 77,
        "system": {"site_energies": [12400, 12600], "V": -100, "dipoles": [1, -0.2]},
        "baths": {"solvent": {"type": "drude", "reorganization": 60, "correlation_time": 100}},
    }
