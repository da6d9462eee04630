"""A private Dask scheduler in this process, and what a worker needs to connect to it.

Whoever reaches a Dask port can run code as its owner, so every connection uses TLS.
"""

import contextlib
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from vaxcube.errors import StudyError

if TYPE_CHECKING:
    from distributed import Client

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


class ConnectionInfo(NamedTuple):
    """What a worker needs to connect to a scheduler. It includes a private key."""

    address: str
    interface: str | None
    tls: dict[str, str]


async def close_http(server: Any) -> None:
    """Close the HTTP port that Dask always opens, and that TLS does not protect."""
    server.http_server.stop()


@contextlib.contextmanager
def secure_scheduler(
    host: str | None,
    interface: str | None = None,
    dashboard: str | None = None,
    allowed_failures: int = 3,
) -> Iterator[tuple["Client", ConnectionInfo]]:
    """Start a scheduler with a new certificate, and yield its client and its connection info.

    A task fails once more than `allowed_failures` workers have died while running it.
    """
    import dask
    from distributed import Client, Scheduler, Security, SpecCluster

    security = Security.temporary()
    settings = DASK_SETTINGS | {"distributed.scheduler.allowed-failures": allowed_failures}
    options = {
        "host": host,
        "interface": interface,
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


def _dashboard_address(typed: str) -> str:
    """Return HOST:PORT. A bare port gets loopback, where Dask would use every interface."""
    host, _, port = typed.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise StudyError(f"dashboard: must be PORT or HOST:PORT, not {typed}.")
    return f"{host or '127.0.0.1'}:{port}"
