"""Opening the SQLite files. Each holds its format version in `PRAGMA user_version`."""

import os
import sqlite3
from pathlib import Path

from pulsefleet.runtime.errors import UserError


def open_database(path: Path, version: int, schema: str) -> sqlite3.Connection:
    """Open the file, or create it from `schema`, readable by its owner alone."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            os.close(os.open(path, os.O_CREAT, 0o600))
        database = sqlite3.connect(path, timeout=30, check_same_thread=False)
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found == 0:
            database.execute("PRAGMA journal_mode = WAL")
            database.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"cannot open {path}: {error}") from error
    if found not in (0, version):
        database.close()
        raise UserError(f"{path} has format {found}; this release reads {version}")
    return database
