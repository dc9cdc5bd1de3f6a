"""TLS for the clusters that we start."""

import os
import ssl
from pathlib import Path
from typing import Any, Self

import distributed


class Keys(distributed.Security):
    """Dask's TLS keys and settings, made to ignore a peer that closes its connection without notice.

    With OpenSSL 3.6, such a peer leaves an error behind that breaks other connections. Dask frames its messages itself,
    so it does not need TLS to say that one is whole. See python/cpython, issue 148594.
    """

    @classmethod
    def written_to(cls, folder: Path) -> Self:
        """Make throw-away keys, in files that only the user can read."""
        keys = cls.temporary()  # type: ignore[no-untyped-call]
        for name, text in ("cert.pem", keys.tls_worker_cert), ("key.pem", keys.tls_worker_key):
            with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        return cls.read_from(folder)

    @classmethod
    def read_from(cls, folder: Path) -> Self:
        files = {
            f"tls_{role}_{item}": str(folder / f"{item}.pem")
            for role in ("scheduler", "worker", "client")
            for item in ("key", "cert")
        }
        return cls(require_encryption=True, tls_ca_file=str(folder / "cert.pem"), **files)

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _ignoring_silent_ends(super().get_connection_args(role))  # type: ignore[no-untyped-call]

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _ignoring_silent_ends(super().get_listen_args(role))  # type: ignore[no-untyped-call]


def _ignoring_silent_ends(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].options |= getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)  # OpenSSL 1 has no need of it
    return arguments
