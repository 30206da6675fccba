"""The words that every command on the explorer's page begins with."""

from pathlib import PureWindowsPath

from ...study.compile.compiled_study import CompiledStudy
from ...study.file.plugins import PluginFunction
from ..commands import Command, Request


def command_words(study: CompiledStudy, command: Command, request: Request) -> list[str]:
    """Return the words after "calibrate", without --scenario and --set. There are none if only Python can run it.

    The page goes to other people, so files are named without their folders.
    """
    source = study.source
    needs_python = any(not isinstance(function, PluginFunction) for function in source.functions.values())
    if source.text is None or needs_python or any(map(callable, request.pins.values())):
        return []
    name = PureWindowsPath(source.name).name
    words = [command, "./" * name.startswith("-") + name]
    for plugin in source.plugins:
        words += ["--plugin", plugin]
    for key in ("method", "seed", "samples"):
        if (value := request.options.get(key)) is not None:
            words += [f"--{key}", str(value)]
    if request.by:
        words += ["--by", request.by if isinstance(request.by, str) else ",".join(request.by)]
    return words + ["--verify"] * bool(request.options.get("verify"))
