"""The tests that a backend must pass, for its own test suite to import. They need pytest."""

import pytest

pytest.register_assert_rewrite("somchip.testing.contract")

from somchip.testing.contract import BackendContract, ModelContract  # noqa: E402

__all__ = ["BackendContract", "ModelContract"]
