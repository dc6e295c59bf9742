"""The HetRec 2011 LastFM data, which is found on this machine or else downloaded."""

import os
import re
import textwrap
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import pyarrow as pa

from ..config.schemas import CustomConfig, LastFMConfig
from ..data.dataset import Dataset, load_dataset
from ..data.source import MAX_BYTES, Source
from ..data.tables.reader import Table
from ..errors import InputError
from ..files import is_database, user_cache, user_path
from .catalog import Catalog

NAME = "hetrec2011-lastfm-2k"
SHA256 = "6738f48195667ff03caaab4d32ca9a3133d8cc026b7c3cdaf6ce1010e913c59c"
FILES = {"graph": "user_friends.dat", "interactions": "user_artists.dat", "tags": "user_taggedartists.dat"}
TIMEOUT = 20.0  # seconds of silence
RETRIES = 2


def _download(url: str) -> Path:
    """Download the archive. Pooch writes to a temporary file, and moves it into place only if the hash is right."""
    import pooch

    pooch.get_logger().setLevel("ERROR")
    advice = (
        f"Get {NAME}.zip from https://grouplens.org/datasets/hetrec-2011/ and set env.data to the zip or its folder."
    )
    if user_cache() is None:
        raise InputError(
            f"there is no home folder to download LastFM to. Set SEMIGRAPH_CACHE_DIR to a folder. {advice}"
        )
    archive = f"{NAME}.zip"
    store = pooch.create(user_cache(), "", registry={archive: SHA256}, urls={archive: url}, retry_if_failed=RETRIES)
    try:
        return Path(store.fetch(archive, downloader=pooch.HTTPDownloader(timeout=TIMEOUT, chunk_size=2**16)))
    except (OSError, ValueError) as error:  # Pooch's for a wrong hash, and those of requests, which have no errno
        if getattr(error, "errno", None) or isinstance(error, PermissionError):
            raise InputError(
                f"cannot keep the LastFM download in {user_cache()}. Set the environment variable SEMIGRAPH_CACHE_DIR "
                "to a folder that you can write to, or env.data to a copy of the data."
            ) from error
        reason = textwrap.shorten(re.sub(r"//[^/ ]*@", "//", str(error)), 300)  # without a proxy's password
        raise InputError(
            f"the LastFM data is not on this machine, and the download from {url} failed ({reason}). {advice}"
        ) from error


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


class LastFM(Catalog):
    """Friends, who listened to which artist, and the artists' tags. Every listen counts."""

    @staticmethod
    def sources(config: LastFMConfig, given: dict[str, pa.Table]) -> dict[str, Source]:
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

    @staticmethod
    def join(config: LastFMConfig, tables: dict[str, Table]) -> Dataset:
        return load_dataset(tables, CustomConfig(dim=config.dim, min_rating=None))
