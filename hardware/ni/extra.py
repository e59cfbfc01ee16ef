"""The packages of the `ni` extra, which are imported only when they are needed."""

import importlib
from typing import Any

from ftms.errors import InputError


def import_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {error.name or module}, which comes with the ni extra. "
            'Install it with: pip install "ftms-twin[ni]"'
        ) from None
