"""Package exports that load on first use, so that the command line starts without any numerical library."""

import sys
from collections.abc import Callable
from typing import Any

from ftms.extras import import_extra


def lazy_exports(package: str, *modules: str) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name of the package's `__all__` in the first of `modules` to have it."""

    def find(name: str) -> Any:
        if name in sys.modules[package].__all__:
            for module in modules:
                names = vars(import_extra(f"{package}.{module}"))
                if name in names:
                    return names[name]
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
