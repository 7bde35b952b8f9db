import pytest


@pytest.fixture(scope="session", params=["bc24832", "ecb4241"])
def released(data, request):
    """A release's own list of public names and flags, and bundles that it wrote from real data."""
    return data.parent / "released" / request.param
