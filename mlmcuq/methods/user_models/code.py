"""Finding a user's Python files, and running what is in them."""

import ast
import ctypes
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.methods.user_models.section import Code
from mlmcuq.parallel import environment, programs
from mlmcuq.parallel.stopping import WORK, Stopped

KEY = ("model", "object")
C_LIBRARY = ctypes.CDLL(None)


class ModelError(Exception):
    """What a user's model did wrong. `row` says in which of the samples given, if that is known."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


class UserCode:
    """Making one reads the files, but runs nothing."""

    _imported: ClassVar[set[str]] = set()
    """Modules from users' folders. A later run in this process must not get them for its own."""

    def __init__(self, section: Code, folder: Path) -> None:
        self._section, self.path = section, input_path(section.file, folder).absolute()
        try:
            self._tree = ast.parse(self.path.read_bytes(), str(self.path))
        except OSError as error:
            raise InputError(f"{self.path}: cannot read the model: {error.strerror}", KEY) from None
        except (SyntaxError, ValueError) as error:
            line = f", line {error.lineno}" if getattr(error, "lineno", None) else ""  # type: ignore[union-attr]
            cause = str(getattr(error, "msg", error))
            cause += "; save it as UTF-8" * ("null bytes" in cause or "'utf-8' codec" in cause)
            raise InputError(f"{section.file}{line}: not valid Python: {cause}", KEY) from None
        self.siblings: dict[str, Path] = {}
        """The files in its folder that it imports, however indirectly, by their paths from there."""
        self._follow(self._tree, self.path.parent)
        self._folder = Path.cwd()

    def load(self) -> Any:
        """Runs the file, and gives the object that the config names."""
        environment.restore()
        programs.mark()
        for name in [name for name in sys.modules if name.partition(".")[0] in self._imported]:
            del sys.modules[name]
        self._imported.clear()
        self._imported.update(
            {Path(name).parts[0].removesuffix(".py") for name in self.siblings} - {*sys.modules}
        )
        module = ModuleType(f"mlmcuq_model_{self.path.stem}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module  # dataclasses and pickle look it up
        try:
            self.call(lambda: exec(compile(self._tree, self.path, "exec"), vars(module)))
        except ModelError as error:
            raise InputError(f"{self._section.file} cannot be imported: {error}", KEY) from None
        environment.drop_unseen()  # the file may have started MPI
        if not hasattr(module, name := self._section.name):
            defined = [
                key
                for key, value in vars(module).items()
                if getattr(value, "__module__", "") == module.__name__
            ]
            raise InputError(f"in {self._section.file}, {unknown('name', name, defined)}", KEY)
        return getattr(module, name)

    def call(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """Whatever goes wrong in it becomes a `ModelError`."""
        with self._surroundings():
            try:
                return function(*arguments, **options)
            except Stopped:
                raise
            except (Exception, SystemExit) as error:
                raise ModelError(self._described(error)) from None

    def _described(self, error: BaseException) -> str:
        files = {str(path) for path in (self.path, *self.siblings.values())}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
        where = "".join(f"\n  {f.filename}, line {f.lineno}, in {f.name}: {f.line}" for f in frames[-5:])
        return f"{type(error).__name__}: {error}".rstrip(": ") + where

    @contextmanager
    def _surroundings(self) -> Iterator[None]:
        """It imports as a script would, and prints to standard error, since standard output is for answers.

        Neither its files nor its changes of folder reach the rest of the program.
        """
        here, folder, caching = Path.cwd(), str(self.path.parent), sys.dont_write_bytecode
        sys.stdout.flush()
        output = os.dup(1)
        os.dup2(2, 1)
        sys.path.insert(0, folder)
        sys.dont_write_bytecode = True  # an edit within the second would go unseen
        system, os.system = os.system, programs.system  # type: ignore[assignment]
        try:
            os.chdir(self._folder)
            with redirect_stdout(sys.stderr):
                yield
        finally:
            os.system = system
            WORK.listen_again()
            sys.stdout.flush()
            C_LIBRARY.fflush(None)
            os.dup2(output, 1)
            os.close(output)
            if folder in sys.path:
                sys.path.remove(folder)
            self._folder, sys.dont_write_bytecode = Path.cwd(), caching
            os.chdir(here)

    def _follow(self, tree: ast.AST, package: Path) -> None:
        for path in _imports(tree, self.path.parent, package):
            name = os.path.relpath(path, self.path.parent)
            if name not in self.siblings and path != self.path and os.path.isfile(path):  # noqa: PTH113
                try:
                    source = path.read_bytes()
                    self.siblings[name] = path
                    self._follow(ast.parse(source), path.parent)
                except (OSError, SyntaxError, ValueError):
                    continue  # importing it will say so


def _imports(tree: ast.AST, top: Path, package: Path) -> Iterator[Path]:
    """Where the tree's imports would be, if they came from the user's folder."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            depth, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                place = [package, *package.parents][min(depth - 1, len(package.parents))] if depth else top
                for part in filter(None, f"{module}.{alias.name}".split(".")):
                    place /= part
                    yield from (place.with_suffix(".py"), place / "__init__.py")
