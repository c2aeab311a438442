"""The base of every immutable record that can be read from a file, and array type names."""

from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from somchip.hwmodel.errors import BadKeyError, suggest

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]

Share = Annotated[float, Field(ge=0, le=1)]

R = TypeVar("R", bound="Record")


class Record(BaseModel):
    """Frozen, finite, and strict about its keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys and key not in cls.model_fields:
                    raise BadKeyError(f"unknown key. {suggest(str(key), keys)}", (key,))
        return data

    def replace(self: R, **changes: Any) -> R:
        """A copy with some fields changed, and checked again."""
        return self.model_validate({**dict(self), **changes})
