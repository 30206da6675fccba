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
    def __init__(self, path: Path, code: bytes, name: str) -> None:
        self._origin, self.__name__ = (path, code, name), name
        self.__wrapped__: Callable[..., Any] = getattr(_module(path, code), name)

    def __call__(self, *arguments: Any) -> Any:
        return self.__wrapped__(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return PluginFunction, self._origin

    @property
    def is_own(self) -> bool:
        """Whether the plugin defines it, and does not merely import it."""
        return str(getattr(self.__wrapped__, "__module__", "")).startswith(_PREFIX)


def load_plugin(path: Path, code: bytes) -> dict[str, PluginFunction]:
    """Run the file afresh, and return its public functions."""
    path = path.resolve()
    sys.modules.pop(_name(path, code), None)
    return {
        name: PluginFunction(path, code, name)
        for name, item in vars(_module(path, code)).items()
        if callable(item) and not inspect.isclass(item) and not name.startswith("_")
    }


def _name(path: Path, code: bytes) -> str:
    return _PREFIX + hashlib.sha256(str(path).encode() + code).hexdigest()[:16]


def _module(path: Path, code: bytes) -> ModuleType:
    with _LOCK:
        if (name := _name(path, code)) in sys.modules:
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


def _import_beside(folder: str, known: dict[str, ModuleType], name: str, *rest: Any, **keywords: Any) -> Any:
    """A plugin's `import`. A file beside it comes first, as for a script, and is not another plugin's of that name."""
    top = name.partition(".")[0]
    with _LOCK:
        if top in known:
            sys.modules[top] = known[top]
        elif (spec := PathFinder.find_spec(top, [folder])) is not None and spec.origin is not None:
            if getattr(sys.modules.get(top), _PREFIX, False):
                for stale in [other for other in sys.modules if other.partition(".")[0] == top]:
                    del sys.modules[stale]
            if top not in sys.modules:
                sys.path.insert(0, folder)
                try:
                    known[top] = importlib.import_module(top)
                    setattr(known[top], _PREFIX, True)
                finally:
                    sys.path.remove(folder)
        return builtins.__import__(name, *rest, **keywords)
