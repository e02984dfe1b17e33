"""Installs `kernel_locator`, `kernel_compiling` and `kernel_arguments` in Numba.

Every public package imports this, so it must load fast. It lives in `scheduler`, their lowest.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


def install() -> None:
    """Do so now, or once Numba is imported, which is slow."""
    if "numba" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _RegisterOnImport())


class _RegisterOnImport:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "numba" or (spec := PathFinder.find_spec(name, path)) is None:
            return None
        loader: Any = spec.loader
        execute = loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register()

        loader.exec_module = execute_and_register
        return spec


def _register() -> None:
    from numba.core import caching

    from . import kernel_arguments, kernel_compiling  # noqa: F401 (which install themselves)
    from .kernel_locator import Locator

    # The list is private to Numba. Should it go, kernels are cached as anyone's are.
    locators = getattr(getattr(caching, "CacheImpl", None), "_locator_classes", None)
    if isinstance(locators, list) and Locator not in locators:
        Locator.numbas_own = tuple(locators)
        locators.insert(0, Locator)
