"""Python files whose functions a study's formulas may call.

A plugin travels to a worker as its source, and is run again there. What it holds, such as a cache or a compiled
library, is then never pickled.
"""

from __future__ import annotations

import builtins
import hashlib
import importlib
import inspect
import sys
import threading
from collections.abc import Callable
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError

_PREFIX = "_calibrate_plugin_"
_LOCK = threading.RLock()


class PluginFunction:
    """A function of a plugin. It is pickled as the plugin's path and source code, and the function's name."""

    def __init__(self, path: Path, code: bytes, name: str) -> None:
        self._origin, self.__name__ = (path, code, name), name
        self.__wrapped__: Callable[..., Any] = getattr(_module(path, code), name)

    def __call__(self, *arguments: Any) -> Any:
        return self.__wrapped__(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return PluginFunction, self._origin

    @property
    def is_own(self) -> bool:
        """Whether the plugin defines this function, and does not merely import it."""
        return str(getattr(self.__wrapped__, "__module__", "")).startswith(_PREFIX)


def load_plugin(path: Path, code: bytes) -> dict[str, PluginFunction]:
    """Run the file afresh, and return its public functions."""
    path = path.resolve()
    sys.modules.pop(_module_name(path, code), None)
    return {
        name: PluginFunction(path, code, name)
        for name, attribute in vars(_module(path, code)).items()
        if callable(attribute) and not inspect.isclass(attribute) and not name.startswith("_")
    }


def _module_name(path: Path, code: bytes) -> str:
    """Return a module name that is unique to this path and this source code."""
    return _PREFIX + hashlib.sha256(str(path).encode() + code).hexdigest()[:16]


def _module(path: Path, code: bytes) -> ModuleType:
    """Return the plugin's module. Its code is run only if the module is not loaded yet."""
    with _LOCK:
        if (name := _module_name(path, code)) in sys.modules:
            return sys.modules[name]
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": partial(_import_beside, str(path.parent), {})}
        # Last on the path, the folder serves the imports of the plugin's neighbours and hides no installed package.
        sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)
        importlib.invalidate_caches()
        try:
            exec(compile(code, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(f"{path}: the plugin failed to load: {type(error).__name__}: {error}") from None
        return module


def _import_beside(folder: str, imported: dict[str, ModuleType], name: str, *rest: Any, **keywords: Any) -> Any:
    """Import a module for a plugin, in place of the built-in `__import__`.

    A file in the plugin's `folder` comes first, as it does for a script. It is never confused with a file of the same
    name beside another plugin. `imported` holds the modules that this plugin has taken from its folder.
    """
    package = name.partition(".")[0]
    with _LOCK:
        if package in imported:
            sys.modules[package] = imported[package]
        elif (spec := PathFinder.find_spec(package, [folder])) is not None and spec.origin is not None:
            if getattr(sys.modules.get(package), _PREFIX, False):
                for stale_name in [
                    loaded_name for loaded_name in sys.modules if loaded_name.partition(".")[0] == package
                ]:
                    del sys.modules[stale_name]
            if package not in sys.modules:
                sys.path.insert(0, folder)
                try:
                    imported[package] = importlib.import_module(package)
                    setattr(imported[package], _PREFIX, True)
                finally:
                    sys.path.remove(folder)
        return builtins.__import__(name, *rest, **keywords)
