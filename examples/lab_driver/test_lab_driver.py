from somchip.testing import BackendContract


class TestLabBackend(BackendContract):
    backend = "lab"
    board = "bistable"  # or your own board's file
    chip = 3
