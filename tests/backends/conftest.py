import pytest


@pytest.fixture(params=["emulator", "lava", "lava-lockstep", "brian2"])
def backend(request):
    return request.param
