"""JSON that every parser reads: no NaN and no infinity."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any


def plain(value: object) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def dumps(value: object, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False)
