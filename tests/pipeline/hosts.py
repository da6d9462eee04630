"""Separate hosts on one machine: network namespaces that veth pairs join to each other alone."""

import contextlib
import os
import subprocess
import uuid
from pathlib import Path

import psutil

DRIVER_ADDRESS = "192.0.2.1"


def ip(*words):
    subprocess.run(["ip", *words], check=True)


class Host:
    """A namespace, and the processes that were started in it. The stack removes both."""

    def __init__(self, label, stack):
        self.label, self._stack = label, stack
        self._namespace = f"vaxcube-{uuid.uuid4().hex[:8]}-{label}"
        self._log = Path(f"{label}.log").absolute()
        self._log.touch()
        ip("netns", "add", self._namespace)
        stack.callback(ip, "netns", "delete", self._namespace)
        self.ip("link", "set", "lo", "up")

    def ip(self, *words):
        ip("-netns", self._namespace, *words)

    def link_to(self, driver, address):
        """Join this host's eth0 to the driver by a link of its own."""
        far_end = f"to-{self.label}"
        peer = ["peer", "name", far_end, "netns", driver._namespace]
        self.ip("link", "add", "eth0", "type", "veth", *peer)
        self.ip("address", "add", address, "peer", DRIVER_ADDRESS, "dev", "eth0")
        driver.ip("address", "add", DRIVER_ADDRESS, "peer", address, "dev", far_end)
        self.ip("link", "set", "eth0", "up")
        driver.ip("link", "set", far_end, "up")

    def start(self, *words, **variables):
        """Start a command here, and send its output to this host's log."""
        variables["VAXCUBE_TEST_NAMESPACE"] = str(Path("/run/netns", self._namespace).stat().st_ino)
        with self._log.open("a") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self._namespace, *map(str, words)],
                env=os.environ | variables,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._stack.callback(kill, process)
        return process

    def log(self):
        return self._log.read_text()


def kill(process):
    """Kill a process and its children at once."""
    if process.poll() is None:
        for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()
