"""Models of kind umbridge, against the `umbridge` package's own server."""

import re
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

SERVER = """
import os, socket, sys, time
import umbridge
from aiohttp import web

class Series(umbridge.Model):
    '''With level + 1 terms. The file `fault` says what it does in rare samples.'''

    def get_input_sizes(self, config):
        return [config.get("terms") or config["level"] + 1, 1]

    def get_output_sizes(self, config):
        return [1, 1]

    def supports_evaluate(self):
        return True

    def __call__(self, inputs, config):
        terms, (other,) = inputs
        if len(terms) == 1 and other > 2 and os.path.exists("fault"):
            return eval(open("fault").read())
        return [[sum(x * x / 2**i for i, x in enumerate(terms))], [other + float(sys.argv[2])]]

# serve_models would listen on every interface.
run_app, listener = web.run_app, socket.socket(fileno=int(sys.argv[1]))
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
umbridge.serve_models([Series("series"), Series("spare")], max_workers=2)
"""


@contextmanager
def server(folder, shift=0):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-c", SERVER, str(listener.fileno()), str(shift)]
        process = subprocess.Popen(
            command, cwd=folder, pass_fds=[listener.fileno()], stderr=subprocess.DEVNULL
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        yield url
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with server(folder) as url:
        yield url, folder


@pytest.fixture
def client(user, shared, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    model = {"kind": "umbridge", "url": shared[0], "name": "series", "outputs": ["sum", "other"]}
    user.config(seed=1, model=model, estimator={"samples": [160, 16]})
    yield user
    (shared[1] / "fault").unlink(missing_ok=True)


def test_the_server_gives_what_the_same_model_gives_in_python(client):
    served = client.answer()
    client.write(
        "series.py",
        """
        import numpy as np

        class Series:
            def noise_size(self, level): return level + 2
            def sample(self, level, noise):
                half = lambda n: {"sum": noise[:, :n] ** 2 @ 0.5 ** np.arange(n), "other": noise[:, -1]}
                return half(level + 1), half(level)
        """,
    )
    local = client.answer("model={kind: python, object: 'series.py:Series'}")
    for name, exact in (("sum", 1.5), ("other", 0)):
        found = served["quantities"][name]
        assert found["mean"] == pytest.approx(local["quantities"][name]["mean"], rel=1e-12)
        assert abs(found["mean"] - exact) < 4 * found["standard_error"]


def test_inputs_take_their_laws_and_levels_their_listed_values(client):
    settings = [
        "model.inputs={distribution: uniform, min: 3, max: 3}",
        "model.outputs=null",
        "estimator.rmse=1",
    ]
    found = client.answer(*settings, "model.by_level.terms=[2]")["quantities"]
    assert (found["output_0"]["mean"], found["output_1"]["mean"]) == (9 * 1.5, 3)
    client.run(*settings, "model.by_level.terms=[2, 3]")
    assert client.report()["quantities"]["output_0"]["mean"] == 9 * 1.75
    assert "by_level" in client.run(*settings, "model.by_level.terms=[1, 3]", status=2).stderr


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "answered '500 Internal Server Error"),
        ("[[float('nan')], [0]]", "returned a value that is not finite"),
        ("[[1, 2], [0]]", "failed: .*invalid length"),
        ("[time.sleep(0.01) for _ in iter(lambda: os.path.exists('fault'), False)]", "gave no answer in 2 s"),
    ],
)
def test_a_faulty_server_stops_the_run_at_its_sample(client, shared, fault, message):
    (shared[1] / "fault").write_text(fault)
    error = client.run("model.timeout=2s" if "sleep" in fault else "seed=1", status=1).stderr
    assert re.search(rf"sample \d+ of level \d failed: .*the server at \S+ {message}", error)


def test_a_run_outlives_its_server_but_takes_no_other_model_for_it(client, shared):
    (client.folder / "fault").write_text("os._exit(1)")
    with server(client.folder) as url:
        error = client.run(f"model.url={url}", status=1).stderr
    assert re.search(r"sample \d+ of level \d failed: .*cannot be reached", error)
    assert client.report()["levels"][0]["samples"]
    (client.folder / "fault").unlink()
    with server(client.folder, shift=1) as url:
        assert "'other' was" in client.run(f"model.url={url}", status=2).stderr
    client.run()
    assert client.report()["quantities"]["sum"]["mean"] == client.answer()["quantities"]["sum"]["mean"]


def test_a_server_that_is_not_there_is_bad_input(client):
    with socket.socket() as held:  # bound, so that no other program has the port, but not listening
        held.bind(("127.0.0.1", 0))
        error = client.run(f"model.url=http://127.0.0.1:{held.getsockname()[1]}", status=2).stderr
    assert re.search("model.url: the server .* cannot be reached: Connection refused", error)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model.url=null", "model.url: is missing"),
        ("model.url=127.0.0.1", "model.url: must be http://"),
        ("model.name=null", "model.name: is missing: the server has series, spare"),
        ("model.name=serie", "Did you mean 'series'"),
        ("model.outputs=[a]", "names 1 quantities, and the server returns 2"),
        ("model.outputs=[a, a]", "given twice"),
        ("model.options.level=1", "model.options.level: is sent with"),
        ("model.by_level.terms=[3, 1]", "cannot hold level 0's"),
        ("model.by_level.terms=[1, 2, 3]", "lists 2 levels, but"),
        ("model.inputs=[&law {distribution: normal, mean: 0, sd: 1}, *law]", "takes 3 numbers"),
    ],
)
def test_bad_input(client, setting, message):
    assert message in client.mlmc("check", "case.yaml", "--set", setting, status=2).stderr
