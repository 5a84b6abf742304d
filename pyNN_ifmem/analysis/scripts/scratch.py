"""A place where a script finds the user's files, and changes only copies of them.

This guards against a script's ordinary output. It is no defence against a hostile one.
"""

import builtins
import io
import os
import shutil
import tempfile
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

MOST_BYTES, MOST_ENTRIES = 10**8, 2000  # that are copied; whatever is left is linked
WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC


def entries_of(folder: Path) -> list[os.DirEntry]:
    """Return what is in a folder, or nothing if it cannot be read."""
    with suppress(OSError), os.scandir(folder) as entries:
        return list(entries)
    return []


class Scratch:
    """Mirrors the whole file system under `root`: near the script by copies, elsewhere by links."""

    def __init__(self, root: Path):
        self.root = root.resolve()
        self.root.mkdir()

    def counterpart(self, path: Path) -> Path:
        return self.root / path.relative_to(path.anchor)

    def _open_up(self, folder: Path) -> None:
        """Give a folder and those above it a counterpart that links to all that is in it."""
        for real in (*reversed(folder.parents), folder):
            own = self.counterpart(real)
            if own.is_symlink():
                own.unlink()
            elif own.exists() and (real.parent != real or entries_of(own)):
                continue
            if real.is_dir():
                own.mkdir(exist_ok=True)
                for entry in entries_of(real):
                    (own / entry.name).symlink_to(entry.path)

    def copy(self, *folders: Path) -> None:
        """Copy the files in and below these folders, up to a limit.

        Compiled code writes past guard(), so the files that it is likely to write must be copies.
        """
        waiting = deque(dict.fromkeys(folders))
        n_bytes = n_entries = 0
        for folder in folders:
            self._open_up(folder)
        while waiting and n_entries < MOST_ENTRIES:
            self._open_up(folder := waiting.popleft())
            for entry in entries_of(folder):
                path = Path(entry.path)
                n_entries += 1
                is_ours = path == self.root.parents[1]
                if is_ours or entry.name.startswith(".") or not self.counterpart(path).is_symlink():
                    continue
                if entry.is_dir(follow_symlinks=False):
                    if not (path / "pyvenv.cfg").exists():
                        waiting.append(path)
                elif (
                    entry.is_file()
                    and n_entries < MOST_ENTRIES
                    and n_bytes + entry.stat().st_size <= MOST_BYTES
                ):
                    n_bytes += entry.stat().st_size
                    self._make_private(path)

    def _make_private(self, real: Path) -> Path:
        """Return a file's counterpart, which is now a copy and no link."""
        self._open_up(real.parent)
        own = self.counterpart(real)
        if real.is_dir():
            self._open_up(real)
        elif own.is_symlink():
            own.unlink()
            if real.is_file():
                with suppress(PermissionError):
                    shutil.copy2(real, own)
        return own

    def redirect(self, path: Any, changes: bool, follows: bool = True) -> Any:
        """Return where a path leads: to a copy, if the script changes the file or has done so."""
        if isinstance(path, int):
            return path
        given = Path(os.fsdecode(path))
        real = given.resolve() if follows else given.parent.resolve() / given.name
        if real.is_relative_to(self.root.parent) or real.parts[1:2] in (("dev",), ("proc",)):
            return path
        if changes:
            return self._make_private(real)
        own = self.counterpart(real)
        return own if own.exists() and own.resolve() == own else path

    def guard(self) -> None:
        """From now on, what this process writes from Python goes into the mirror."""
        busy: list[bool] = []

        def wrap(
            function: Callable, changes: Callable[..., Any], n_paths: int = 1, follows: bool = True
        ) -> Callable:
            """Return a function whose first arguments, which are paths, are redirected."""

            def redirected(*arguments: Any, **options: Any) -> Any:
                if not busy and len(arguments) >= n_paths and options.get("dir_fd") is None:
                    busy.append(True)
                    try:
                        will = bool(changes(*arguments[n_paths:], **options))
                        paths = [self.redirect(x, will, follows) for x in arguments[:n_paths]]
                    finally:
                        busy.clear()
                    arguments = *paths, *arguments[n_paths:]
                return function(*arguments, **options)

            return redirected

        def always(*arguments: Any, **options: Any) -> bool:
            return True

        def never(*arguments: Any, **options: Any) -> bool:
            return False

        builtins.open = io.open = wrap(io.open, lambda mode="r", *_, **__: set(mode) & set("wax+"))
        os.open = wrap(os.open, lambda flags, *_, **__: flags & WRITING)
        for name in ("mkdir", "rmdir", "remove", "unlink"):
            setattr(os, name, wrap(getattr(os, name), always, follows=False))
        for name in ("rename", "replace"):
            setattr(os, name, wrap(getattr(os, name), always, n_paths=2, follows=False))
        for name in ("truncate", "chmod", "utime"):
            setattr(os, name, wrap(getattr(os, name), always))
        for name in ("stat", "listdir"):
            setattr(os, name, wrap(getattr(os, name), never))
        # It would go by descriptors, which lead past the mirror.
        shutil.rmtree = wrap(shutil.rmtree, always, follows=False)  # type: ignore[assignment]


def enter(folder: Path, script: Path) -> Path:
    """Move this process into a mirror within `folder`. Returns the script's place there."""
    scratch, here, script = Scratch(folder / "files"), Path.cwd().resolve(), script.resolve()
    scratch.copy(here, script.parent)
    os.chdir(scratch.counterpart(here))
    os.environ["TMPDIR"] = tempfile.tempdir = tempfile.mkdtemp(dir=folder)
    scratch.guard()
    return scratch.counterpart(script)
