"""A private Dask scheduler in this process, and what a worker needs to connect to it.

Whoever reaches a Dask port can run code as its owner, so every connection uses TLS.
"""

import contextlib
import datetime
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from vaxcube.errors import StudyError
from vaxcube.pipeline.cluster.open_files import raise_open_file_limit

if TYPE_CHECKING:
    from distributed import Client, Security

#: Dask settings for every scheduler and worker that vaxcube starts.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.worker.http.routes": [],
    # The profiler would take the GIL from the simulation a hundred times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_TLS_FIELDS = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
#: A certificate is valid for this long on either side of now, since a node's clock may be wrong.
_VALIDITY = datetime.timedelta(days=365)


class ConnectionInfo(NamedTuple):
    """What a worker needs to connect to a scheduler. It includes a private key."""

    address: str
    interface: str | None
    tls: dict[str, str]

    def host_and_port(self) -> tuple[str, int]:
        host, _, port = self.address.removeprefix("tls://").rpartition(":")
        return host.strip("[]"), int(port)

    def security(self) -> "Security":
        from distributed import Security

        return Security(require_encryption=True, **self.tls)


async def close_http(server: Any) -> None:
    """Close the HTTP port that Dask always opens, and that TLS does not protect.

    The attribute is not documented. If it goes, the port stays on loopback and serves no routes.
    """
    with contextlib.suppress(AttributeError):
        server.http_server.stop()


@contextlib.contextmanager
def secure_scheduler(
    host: str,
    interface: str | None = None,
    dashboard: str | None = None,
    allowed_failures: int = 3,
) -> Iterator[tuple["Client", ConnectionInfo]]:
    """Start a scheduler with a new certificate, and yield its client and its connection info.

    It listens on `host`, and its workers on their own node's `interface` if one is named. A task
    fails once more than `allowed_failures` workers have died while running it.
    """
    import dask
    from distributed import Client, Scheduler, SpecCluster

    raise_open_file_limit()
    security = _new_security()
    settings = DASK_SETTINGS | {"distributed.scheduler.allowed-failures": allowed_failures}
    options = {
        "host": f"[{host}]" if ":" in host else host,
        "port": 0,
        "protocol": "tls",
        "security": security,
        "dashboard": bool(dashboard),
        "dashboard_address": _dashboard_address(dashboard or "0"),
    }
    with (
        dask.config.set(
            settings | ({} if dashboard else {"distributed.scheduler.http.routes": []})
        ),
        SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, security=security, set_as_default=False) as client,
    ):
        if dashboard:
            logging.getLogger("vaxcube").info(f"Dashboard: {cluster.dashboard_link}")
        else:
            cluster.sync(close_http, cluster.scheduler)
        tls = {name: getattr(security, name) for name in _TLS_FIELDS}
        yield client, ConnectionInfo(cluster.scheduler_address, interface, tls)


def _new_security() -> "Security":
    """Make a key and a self-signed certificate that the scheduler, client and workers all hold.

    Dask's `Security.temporary` dates its certificate now, so a node whose clock is behind
    refuses it.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "vaxcube")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _VALIDITY)
        .not_valid_after(now + _VALIDITY)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    public = certificate.public_bytes(pem).decode()
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    ).decode()
    fields = {"tls_ca_file": public}
    for role in ("client", "scheduler", "worker"):
        fields |= {f"tls_{role}_cert": public, f"tls_{role}_key": private}
    return Security(require_encryption=True, **fields)


def _dashboard_address(typed: str) -> str:
    """Return HOST:PORT. A bare port gets loopback, where Dask would use every interface."""
    host, _, port = typed.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise StudyError(f"dashboard: must be PORT or HOST:PORT, not {typed}.")
    return f"{host or '127.0.0.1'}:{port}"
