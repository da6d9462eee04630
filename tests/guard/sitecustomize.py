"""Keeps every Python process of a test run on the loopback interface.

The tests put this folder on PYTHONPATH, so workers and commands load it too. A socket aimed
anywhere else is stopped before it is used, and noted in a file that fails the test. The exception
is a process inside a network namespace that a test has made, which may use that test's network.
"""

import os
import sys

#: The addresses of the tests' own hosts. RFC 5737 reserves them for documentation.
TEST_NETWORK = "192.0.2."


def _is_in_test_namespace():
    made = os.environ.get("VAXCUBE_TEST_NAMESPACE")
    return bool(made) and made == str(os.stat("/proc/self/ns/net").st_ino)  # noqa: PTH116


def is_allowed(host):
    if host.startswith(("127.", "::1", "localhost")):
        return True
    return host.startswith(TEST_NETWORK) and _is_in_test_namespace()


def _guard(event, arguments):
    if event not in ("socket.bind", "socket.connect", "socket.sendto"):
        return
    address = arguments[1]
    if isinstance(address, tuple) and not is_allowed(str(address[0])):
        if log := os.environ.get("VAXCUBE_TEST_STRAYS"):
            with open(log, "a") as file:  # noqa: PTH123 (this runs before pathlib is needed)
                print(event, address, sys.argv, file=file)
        raise PermissionError(f"{event} to {address}: tests stay on loopback")


sys.addaudithook(_guard)
