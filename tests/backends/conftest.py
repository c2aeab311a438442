import pytest


@pytest.fixture(params=["emulator", "lava", "lava-lockstep"])
def backend(request):
    return request.param
