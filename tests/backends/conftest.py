import pytest


@pytest.fixture(params=["emulator"])
def backend(request):
    return request.param
