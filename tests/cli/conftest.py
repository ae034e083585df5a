import json
from types import SimpleNamespace

import pytest

from torchpore.cli.main import main


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder; gives its status, out, err and, under --json, json."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        parsed = json.loads(out, parse_constant=refuse) if "--json" in words and out else None
        return SimpleNamespace(status=status, out=out, err=err, json=parsed)

    return run
