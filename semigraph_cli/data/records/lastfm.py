"""Find or fetch the HetRec 2011 LastFM files."""

import os
import time
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ...config.schemas import LastFMConfig
from ...errors import InputError
from ...files import is_database, user_cache, user_path
from ..source import MAX_BYTES, Source

NAME = "hetrec2011-lastfm-2k"
SHA256 = "6738f48195667ff03caaab4d32ca9a3133d8cc026b7c3cdaf6ce1010e913c59c"
FILES = {"graph": "user_friends.dat", "interactions": "user_artists.dat", "tags": "user_taggedartists.dat"}
TIMEOUT = 20.0  # seconds of silence
PAUSES = (1.0, 3.0)  # seconds before each retry
_CERTIFICATES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
_PROXIES = "HTTPS_PROXY and ALL_PROXY"


def _missing_certificates() -> str | None:
    """Return the variable that names a missing certificate file, for which requests raises a bare OSError."""
    variable = next((name for name in _CERTIFICATES if os.environ.get(name)), None)
    return variable if variable and not os.path.exists(os.environ[variable]) else None


def _why_failed(error: Any) -> tuple[str, bool]:
    """Return the reason for one of requests' errors, and whether another try may fare better."""
    from requests import exceptions

    if error.response is not None:
        return f"HTTP {error.response.status_code}", error.response.status_code >= 500
    if isinstance(error, exceptions.InvalidSchema) and "SOCKS" in str(error):
        return f"a SOCKS proxy needs `pip install pysocks`; or else unset {_PROXIES}", False
    if isinstance(error, exceptions.ProxyError | exceptions.InvalidProxyURL):
        return f"the proxy did not work; check {_PROXIES}", not isinstance(error, ValueError)
    if isinstance(error, exceptions.SSLError):
        return f"no trusted connection; if you need certificates of your own, check {_CERTIFICATES[0]}", False
    if isinstance(error, ValueError):
        return f"{type(error).__name__}; check env.url, and {_PROXIES}", False
    return type(error).__name__, True


def _download(url: str) -> Path:
    """Download the archive. Pooch writes to a temporary file, and moves it into place only if the hash is right."""
    import pooch
    import requests

    pooch.get_logger().setLevel("ERROR")
    advice = (
        f"Get {NAME}.zip from https://grouplens.org/datasets/hetrec-2011/ and set env.data to the zip or its folder."
    )
    if user_cache() is None:
        raise InputError(
            f"there is no home folder to download LastFM to. Set SEMIGRAPH_CACHE_DIR to a folder. {advice}"
        )
    for pause in (*PAUSES, None):
        try:
            downloader = pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=2**16)
            return Path(pooch.retrieve(url, f"sha256:{SHA256}", f"{NAME}.zip", user_cache(), downloader=downloader))
        except requests.RequestException as error:
            reason, may_pass = _why_failed(error)
            if pause is None or not may_pass:
                break
            time.sleep(pause)
        except OSError as error:
            if error.errno is None and (variable := _missing_certificates()):
                reason = f"{variable} names no file or folder of certificates; mend it, or unset it"
                break
            raise InputError(
                f"cannot keep the LastFM download in {user_cache()}: {error.strerror or error}. Set the environment "
                "variable SEMIGRAPH_CACHE_DIR to a folder that you can write to, or env.data to a copy of the data."
            ) from error
        except ValueError:
            reason = "its SHA-256 is not the published one, so it was discarded"
            break
    raise InputError(f"the LastFM data is not on this machine, and the download from {url} failed ({reason}). {advice}")


def locate(config: LastFMConfig) -> Path:
    """Find the data in env.data, or else in $SEMIGRAPH_DATA_DIR or the user's cache, or else download it."""
    if config.data is not None:
        path = user_path(config.data)
        return next((place for place in (path / NAME, path / f"{NAME}.zip") if place.exists()), path)
    folders = [user_path(folder) for folder in (os.environ.get("SEMIGRAPH_DATA_DIR"), user_cache()) if folder]
    places = [place for folder in folders for place in (folder / NAME, folder / f"{NAME}.zip")]
    places += [folder for folder in folders if os.path.exists(folder / FILES["graph"])]
    return next((place for place in places if os.path.exists(place)), None) or _download(config.url)


def _incomplete(place: Path, name: str) -> InputError:
    return InputError(f"{place} has no {name}. Set env.data to the folder or the zip of {NAME}.")


def _members(place: Path) -> dict[str, Source]:
    """Return the tables in a folder or a zip. They are read straight from the archive, and never unpacked to disk."""
    found = {}
    with zipfile.ZipFile(place) as archive:
        members = {PurePosixPath(member.filename).name: member for member in archive.infolist()}
        for kind, name in FILES.items():
            if name not in members:
                raise _incomplete(place, name)
            if members[name].file_size > MAX_BYTES:
                raise InputError(f"{place}: {name} unpacks to more than {MAX_BYTES / 2**30:g} GiB. Check env.data.")
            found[kind] = Source(place / name, kind, content=archive.read(members[name]))
    return found


def lastfm_sources(config: LastFMConfig) -> dict[str, Source]:
    place = locate(config)
    if place.is_dir():
        for name in FILES.values():
            if not (place / name).is_file():
                raise _incomplete(place, name)
        return {kind: Source(place / name, kind) for kind, name in FILES.items()}
    if is_database(place):
        raise InputError(f"{place} is an SQLite database. Set env.data to the folder or the zip of {NAME}.")
    try:
        return _members(place)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{place} is not a sound zip archive ({error}). Delete it, or set env.data.") from error
