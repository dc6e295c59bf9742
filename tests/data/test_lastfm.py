"""The real LastFM data, and its download from a server on loopback."""

import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import EXAMPLE, SMALL, manifest, regret_files, table

from semigraph_cli.envs import lastfm

TINY = ["run", *SMALL, "env=lastfm", "env.dim=3"]


@pytest.mark.slow
def test_the_real_data_has_the_known_counts_and_is_a_preset_of_custom(cli, lastfm_folder):
    printed = cli("run", *SMALL, "T=5000", "env=lastfm", f"env.data='{lastfm_folder}'", "hydra.run.dir=lastfm").err
    assert "non-commercial" in printed
    account = manifest("lastfm")["data"]["account"]
    kept, pca = account["kept"], account["pca"]
    assert [kept[name] for name in ("users", "items", "interactions", "components")] == [1892, 12133, 86608, 20]
    assert (pca["items"], pca["tags"], len(pca["explained"])) == (12523, 9749, 25)
    assert [*pca["explained"][:3], sum(pca["explained"])] == pytest.approx([0.0599, 0.0397, 0.0295, 0.4017], abs=5e-5)
    assert table("lastfm/regret.csv")["random_reward"].iloc[-1] / 5000 == pytest.approx(0.087, abs=0.004)

    files = [f"env.{kind}='{lastfm_folder / name}'" for kind, name in lastfm.FILES.items()]
    cli("run", *SMALL, "T=5000", "env=custom", *files, "env.scale=raw", "cache_dir=null", "hydra.run.dir=custom")
    assert table("custom/regret.csv").drop(columns="env").equals(table("lastfm/regret.csv").drop(columns="env"))


def archive(inside="", without=None):
    """The example's tables under LastFM's names."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as file:
        for name, example in zip(lastfm.FILES.values(), ["friends", "plays", "tags"], strict=True):
            if name != without:
                file.writestr(inside + name, (EXAMPLE / f"{example}.csv").read_bytes())
    return content.getvalue()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Answers each request with the next of its `replies`."""
    content, over = archive(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            reply = self.server.replies.pop(0)
            if reply == "silence":
                over.wait()
                return
            self.send_response(reply if isinstance(reply, int) else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"half": content[: len(content) // 2], "other": content[::-1]}.get(reply, content))

        def log_message(self, *_):
            pass

    monkeypatch.delenv("SEMIGRAPH_DATA_DIR", raising=False)
    monkeypatch.setenv("SEMIGRAPH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(lastfm, "SHA256", hashlib.sha256(content).hexdigest())
    monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
    monkeypatch.setattr(lastfm, "TIMEOUT", 0.5)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as host:
        host.key = f"env.url=http://127.0.0.1:{host.server_port}/data.zip"
        threading.Thread(target=host.serve_forever, args=[0.01], daemon=True).start()
        yield host
        over.set()
        host.shutdown()


@pytest.mark.parametrize("replies", [[200], [503, "half", 200], ["silence", 200]])
def test_the_download_is_retried_and_then_kept(cli, server, replies):
    server.replies = [*replies, "not asked for"]
    for _ in range(2):
        cli(*TINY, server.key)
    assert server.replies == ["not asked for"]
    assert [file.name for file in Path("cache").iterdir()] == ["hetrec2011-lastfm-2k.zip"]


@pytest.mark.parametrize(("replies", "reason"), [(404, "404"), ("other", "SHA256"), ("half", "IncompleteRead")])
def test_a_failed_download_keeps_nothing_and_gives_the_cure(cli, server, replies, reason):
    server.replies = [replies] * 3
    message = cli(*TINY, server.key, code=2).err
    assert all(part in message for part in (reason, "grouplens.org", "set env.data"))
    assert server.replies == list(Path("cache").iterdir()) == []


@pytest.mark.parametrize(
    ("variable", "value", "cure"),
    [
        ("REQUESTS_CA_BUNDLE", "missing.pem", "missing.pem"),
        ("REQUESTS_CA_BUNDLE", EXAMPLE / "friends.csv", "SSLError"),
        ("https_proxy", "socks5://127.0.0.1:{}", "SOCKS"),
        ("https_proxy", "http://me:secret@127.0.0.1:{}", "ProxyError"),
    ],
)
def test_bad_certificates_or_a_proxy_are_named(cli, server, monkeypatch, variable, value, cure):
    if "socks" in str(value) and find_spec("socks"):
        pytest.skip("PySocks is installed")
    for name in ("REQUESTS_CA_BUNDLE", "no_proxy", "NO_PROXY") if "proxy" in variable else ("REQUESTS_CA_BUNDLE",):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, str(value).format(server.server_port))
    message = cli(*TINY, server.key.replace("http:", "https:"), code=2).err
    assert cure in message
    assert "SEMIGRAPH_CACHE_DIR" not in message
    assert "secret" not in message


def test_a_zip_gives_what_its_folder_gives_and_is_never_unpacked(cli, tmp_path):
    zipfile.ZipFile(io.BytesIO(archive())).extractall("folder")
    Path("deep/down").mkdir(parents=True)
    Path("deep/down/data.zip").write_bytes(archive(inside="../"))
    cli(*TINY, "env.data=folder", "cache_dir=null", "hydra.run.dir=one")
    cli(*TINY, "env.data=deep/down/data.zip", "cache_dir=null", "hydra.run.dir=two")
    assert regret_files("one") == regret_files("two")
    assert {file.parent.name for file in tmp_path.rglob("*.dat")} == {"folder"}


def test_an_unsound_zip_is_named(cli, monkeypatch):
    for content, message in [
        (archive()[:999], "not a sound zip"),
        (archive(without="user_artists.dat"), "has no user_a"),
    ]:
        Path("data.zip").write_bytes(content)
        assert message in cli(*TINY, "env.data=data.zip", code=2).err
    monkeypatch.setattr(lastfm, "MAX_BYTES", 100)
    assert "unpacks to more than" in cli(*TINY, "env.data=data.zip", code=2).err
