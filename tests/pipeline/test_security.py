"""Only a run's own workers and client can reach its cluster."""

import urllib.request

import psutil

from tests.support import assert_refuses_strangers, wait_until
from vaxcube.pipeline.cluster.local import local_cluster


def listening(processes):
    found = (connection for process in processes for connection in process.net_connections())
    return {tuple(c.laddr) for c in found if c.status == psutil.CONN_LISTEN}


def test_the_only_ports_are_tls_on_loopback_and_refuse_strangers():
    me = psutil.Process()
    before = listening([me]), set(me.children())
    with local_cluster(1) as cluster:
        cluster.reconcile(1)
        cluster.client.wait_for_workers(1, timeout=100)
        addresses = [cluster.client.scheduler.address, *cluster.client.nthreads()]
        ports = {
            ("127.0.0.1", int(address.removeprefix("tls://127.0.0.1:"))) for address in addresses
        }
        processes = [me, *set(me.children()) - before[1]]
        wait_until(lambda: listening(processes) - before[0] == ports, 10)
        for address in addresses:
            assert_refuses_strangers(address)
        assert cluster.client.submit(abs, -1).result() == 1


def test_the_dashboard_is_served_when_asked_for():
    with local_cluster(1, dashboard="0") as cluster:
        link = cluster.client.dashboard_link
        assert link.startswith("http://127.0.0.1:")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(link.replace("/status", "/health")).read() == b"ok"
