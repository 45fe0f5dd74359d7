import json
import os
import textwrap
import time
from types import SimpleNamespace
from unittest import mock

import pytest
import yaml

from mlmcuq.cli import main
from mlmcuq.cli.starting import STARTED_VARIABLE


class User:
    """Writes files in a folder, and gives commands there, in this process."""

    def __init__(self, folder, capture):
        self.folder, self._capture = folder, capture

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(textwrap.dedent(text))

    def config(self, **sections):
        self.write("case.yaml", yaml.safe_dump(sections, sort_keys=False))

    def mlmc(self, *arguments, status=0):
        os.environ[STARTED_VARIABLE] = str(time.time())
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        out, error = self._capture.readouterr()
        assert ended.value.code == status, error
        assert "Traceback" not in error
        return SimpleNamespace(stdout=out, stderr=error)

    def run(self, *settings, options=(), status=0):
        changes = [f"--set={setting}" for setting in settings]
        return self.mlmc("run", "case.yaml", "-n", 1, *changes, *options, status=status)

    def report(self, name="case.h5"):
        return json.loads(self.mlmc("report", name, "--format", "json").stdout)

    def answer(self, *settings):
        """The report of a fresh run."""
        self.run(*settings, options=["--overwrite"])
        return self.report()


@pytest.fixture
def user(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(STARTED_VARIABLE, "0")
    with mock.patch.dict(os.environ):
        yield User(tmp_path, capfd)
