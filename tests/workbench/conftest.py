from types import SimpleNamespace

import pytest
from driving import SLOW, asked, chromium, serving, settled, visiting, written


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One serves most tests, because its start takes longer than they do. `open` is the study that has its file."""
    study = written(tmp_path_factory.mktemp("served"))
    (study.parent / "slow.py").write_text(SLOW)
    with serving(study.parent, study.name, "--plugin", "slow.py") as address:
        yield SimpleNamespace(address=address, library=f"{address}&study=library", folder=study.parent, open=0)


@pytest.fixture
def study(server):
    return written(server.folder)


@pytest.fixture
def page(browser, server, study):
    revision = asked(server.address, "state", study=server.open)["revision"]
    server.open = asked(server.address, "reopen", study=server.open, revision=revision)["study"]
    with visiting(browser, server.address) as own:
        settled(own)
        yield own
