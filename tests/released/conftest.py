import pytest


@pytest.fixture(scope="session")
def released(data):
    """The last release's public names and flags, and bundles that it wrote."""
    return data.parent / "released" / "bc24832"
