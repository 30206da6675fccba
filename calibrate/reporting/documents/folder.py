"""Writing a set of files into a folder, without harm to anything else that is there.

1. A file that was read as an input is never touched. If the output needs its name, nothing is written.
2. A file is replaced or removed only if the folder's ledger shows that calibrate wrote it just so.
3. Any other file that is in the way is moved aside.
4. A file that cannot be written costs no other. An interruption leaves the earlier set whole.
"""

import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .ledger import LEDGER, Ledger, hash_of
from .scratch import NEW, OLD, make_scratch, scratch_in

_MOST_NAMED = 12  # files in one message


class Output(NamedTuple):
    """A set of files that are written together, such as those of a calibration or of a fit."""

    #: The name of its list in the ledger.
    kind: str
    #: The file that all the others can be made from again. Without it, none is written.
    main: str
    #: By file name, the function that writes it to a given path.
    writers: Mapping[str, Callable[[Path], object]]
    #: The names of the files that belong to the `main` file in a folder, for one that the ledger does not know.
    companions: Callable[[Path], Iterable[str]]
    #: Earlier files whose names begin with one of these still belong to the output, and are not removed.
    kept: tuple[str, ...] = ()


@dataclass
class Written:
    """The names of the files that were written, and warnings about any that failed or were moved aside."""

    names: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _refusal(folder: Path, error: OSError) -> InputError:
    """Return the error that tells the user why a folder cannot be written to."""
    return InputError(
        f"{folder}: cannot write there ({error.strerror or error}); choose another folder, or close any program "
        "that has its files open"
    )


def _input_at(path: Path, inputs: Iterable[Path]) -> Path | None:
    """Return the input file that `path` is, or None. A link or another spelling of the path is the same file."""
    for source in inputs:
        with suppress(OSError):
            if path.samefile(source):
                return source
    return None


def check_writable(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Raise InputError if these files cannot be written into the folder, or would replace an input.

    It leaves nothing behind, not even the folder, so it can be called before a study is solved.
    """
    try:
        for path in (folder / name for name in names):
            if source := _input_at(path, inputs):
                raise InputError(
                    f"the output {path} would replace the input {source}; write to another folder, or rename the input"
                )
            if path.is_dir() and not path.is_symlink():
                raise InputError(f"{path}: cannot write there, because a folder has this name; move it")
        if (folder / "figures").exists() and not (folder / "figures").is_dir():
            raise InputError(f"{folder / 'figures'}: cannot write there, because a file has this name; move it")

        nearest_folder = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
        probe = make_scratch(nearest_folder)
        with suppress(FileNotFoundError):  # another command may have cleared it away
            probe.rmdir()
    except OSError as error:
        raise _refusal(folder, error) from None


def free_names(folder: Path, kind: str, inputs: Collection[Path]) -> Callable[[str], bool]:
    """Return a function that says whether a file name may be used without displacing a file of the user's.

    It is for files whose names can be chosen. The user may well have a folder called inputs, and it stays as it is.
    """
    ledger = Ledger(folder, kind)

    def is_free(name: str) -> bool:
        path = folder / name
        if any(
            os.path.lexists(folder / parent) and not _is_real_folder(folder / parent)
            for parent in Path(name).parents[:-2]
        ):
            return False
        return not os.path.lexists(path) or (name in ledger.hashes and path.is_file() and not _input_at(path, inputs))

    return is_free


def _is_real_folder(path: Path) -> bool:
    """Return whether a path is a folder, and not a link to one."""
    return path.is_dir() and not path.is_symlink()


def _leads_outside(folder: Path, name: str) -> bool:
    """Return whether a name under inputs/ passes through a link.

    A folder from someone else may hold a link, through which its ledger would reach the user's own files.
    """
    return name.startswith("inputs/") and any((folder / parent).is_symlink() for parent in Path(name).parents[:-1])


def publish(folder: Path, output: Output, inputs: Collection[Path]) -> Written:
    """Write all the files into a scratch folder, and then put them in place of the earlier set."""
    check_writable(folder, output.writers, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_in(folder) as scratch:
            drafts = _draft(output, scratch / NEW)
            exchange = _Exchange(folder, scratch, Ledger(folder, output.kind))
            try:
                placed_files = exchange.carry_out(output, drafts.names, inputs)
            except BaseException:
                exchange.take_back()
                raise
    except OSError as error:
        raise _refusal(folder, error) from None
    return Written(placed_files.names, drafts.warnings + placed_files.warnings)


def _draft(output: Output, drafts: Path) -> Written:
    """Write each file into the folder `drafts`. A failure is only a warning, unless it is of the main file."""
    written_files = Written()
    for name, write in output.writers.items():
        try:
            (drafts / name).parent.mkdir(parents=True, exist_ok=True)
            write(drafts / name)
            written_files.names.append(name)
        except Exception as error:
            if name == output.main:
                raise
            written_files.warnings.append(
                f"{name} could not be made ({type(error).__name__}: {error}). The other files are not affected"
            )
    return written_files


class _Exchange:
    """Moves files into and out of the folder, and remembers how to take each move back."""

    def __init__(self, folder: Path, scratch: Path, ledger: Ledger) -> None:
        self.folder, self.scratch, self.ledger = folder, scratch, ledger
        self._undo_steps: list[Callable[[], object]] = []
        self._moved_aside: list[str] = []
        self._input_folders: set[Path] = set()  # folders of inputs that may now be empty

    def carry_out(self, output: Output, new_names: list[str], inputs: Collection[Path]) -> Written:
        """Put the new files in place, remove what is left of the earlier set, and write the ledger."""
        written_files = Written()
        for name in dict.fromkeys([*new_names, *self._earlier_set(output)]):
            try:
                if _leads_outside(self.folder, name):
                    self.ledger.hashes.pop(name, None)
                    written_files.warnings += [f"{self.folder / 'inputs'} is a link, so the inputs are not copied"] * (
                        name in new_names
                    )
                elif name in new_names:
                    self._place(name)
                    written_files.names.append(name)
                elif name != output.main and not name.startswith(
                    output.kept
                ):  # `report` leaves the result that it has read where it is
                    self._remove(name, inputs)
            except OSError as error:
                if name == output.main:
                    raise
                written_files.warnings.append(
                    f"{self.folder / name} could not be {'replaced' if name in new_names else 'removed'} "
                    f"({error.strerror or error}), and does not belong to this result. Close any program that has it "
                    "open, and write the output again"
                )

        (self.scratch / NEW / LEDGER).write_text(self.ledger.text(), encoding="utf-8")
        if self.ledger.is_foreign:
            self._move_aside(LEDGER)
        self._overwrite(LEDGER)
        written_files.warnings = list(dict.fromkeys(written_files.warnings)) + self._moved_aside_warnings()
        for input_folder in sorted(self._input_folders, reverse=True):
            with suppress(OSError):  # it stays if it holds other files
                input_folder.rmdir()
        return written_files

    def _earlier_set(self, output: Output) -> list[str]:
        """Return the names of the earlier output's files, which would be mistaken for part of the new result."""
        is_unlisted = (self.folder / output.main).is_file() and not self.ledger.is_as_written(output.main)
        return [*self.ledger.hashes, *(output.companions(self.folder) if is_unlisted else ())]

    def _place(self, name: str) -> None:
        """Put a new file in place. A different file of that name is moved aside, unless the ledger vouches for it."""
        target, new_hash = self.folder / name, hash_of(self.scratch / NEW / name)
        if os.path.lexists(target) and hash_of(target) not in (new_hash, self.ledger.hashes.get(name, new_hash)):
            self._move_aside(name)
        self._overwrite(name)
        self.ledger.hashes[name] = str(new_hash)

    def _remove(self, name: str, inputs: Collection[Path]) -> None:
        """Delete a file of the earlier set, or move it aside if it is not as calibrate wrote it. An input stays."""
        target = self.folder / name
        if target.is_file() and not _input_at(target, inputs):
            if self.ledger.is_as_written(name):
                self._back_up(target)
                target.unlink()
            else:
                self._move_aside(name)
        self.ledger.hashes.pop(name, None)
        self._input_folders |= {
            self.folder / parent for parent in Path(name).parents[:-1] if name.startswith("inputs/")
        }

    def _overwrite(self, name: str) -> None:
        """Move a new file from the scratch folder to its place, after backing up any file that is there."""
        target = self.folder / name
        for parent in (self.folder / relative_parent for relative_parent in Path(name).parents[-2::-1]):
            if not parent.is_dir():
                parent.mkdir()
                self._undo_steps.append(parent.rmdir)
        if target.exists():
            self._back_up(target)
        else:
            self._undo_steps.append(target.unlink)
        os.replace(self.scratch / NEW / name, target)

    def _back_up(self, target: Path) -> None:
        """Keep a link to a file, or a copy of it, in the scratch folder, so that it can be restored."""
        backup = self.scratch / OLD / str(len(self._undo_steps))
        try:
            os.link(target, backup)
        except OSError:
            shutil.copy2(target, backup)
        self._undo_steps.append(lambda: os.replace(backup, target))

    @cached_property
    def _aside_folder(self) -> Path:
        """The folder for files that are moved aside. It is new, so that nothing moved aside earlier is replaced."""
        names = (f"moved-aside-{date.today()}{f'-{number}' * (number > 1)}" for number in count(1))
        return next(self.folder / name for name in names if not os.path.lexists(self.folder / name))

    def _move_aside(self, name: str) -> None:
        """Move a file to the same relative path in the folder for files that are moved aside."""
        parents = [self._aside_folder / relative_parent for relative_parent in Path(name).parents]
        for parent in reversed(parents):
            if not parent.exists():
                parent.mkdir()
                self._undo_steps.append(parent.rmdir)
        self._undo_steps.append(lambda: os.replace(self._aside_folder / name, self.folder / name))
        try:
            os.replace(self.folder / name, self._aside_folder / name)
        except OSError:
            for parent in parents:
                with suppress(OSError):  # it stays if it holds other files
                    parent.rmdir()
            raise
        self._moved_aside.append(name)

    def _moved_aside_warnings(self) -> list[str]:
        """Return a warning that names the files that were moved aside, if there are any."""
        if not (names := self._moved_aside):
            return []
        name_list = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (
            len(names) > _MOST_NAMED
        )
        verb, it_or_them = ("was", "it") if len(names) == 1 else ("were", "them")
        return [
            f"{name_list} {verb} moved aside, to {self._aside_folder}. calibrate has no record that it wrote "
            f"{it_or_them} just so, and will not overwrite {it_or_them}"
        ]

    def take_back(self) -> None:
        """Undo every move as far as possible, the last one first."""
        for undo in reversed(self._undo_steps):
            with suppress(OSError):
                undo()
