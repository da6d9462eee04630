"""Set vaxcube up in .venv beside this file, then run a command or the tests.

    python3 start.py run modes      any vaxcube command
    python3 start.py test           the quick tests; further arguments go to pytest
    python3 start.py test --slow    the slow tests

It needs only Python 3.11 or later with pip, and installs the versions in requirements.lock.
The tests add the developers' tools in requirements-dev.lock.
"""

import hashlib
import os
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TOOLS_STAMP = HOME / "installed-tools"
# Debian's Python comes without ensurepip unless python3-venv is installed.
HAS_OWN_PIP = find_spec("ensurepip") is not None


def install_vaxcube() -> None:
    """Create .venv and install vaxcube into it, unless that is up to date."""
    stamp, digest = HOME / "installed", digest_of("requirements.lock", "pyproject.toml")
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {HOME}; this takes a minute or two, once.", file=sys.stderr)
    TOOLS_STAMP.unlink(missing_ok=True)
    venv.create(HOME, with_pip=HAS_OWN_PIP, symlinks=os.name != "nt")
    pip_install("-r", "requirements.lock")
    pip_install("--editable", ".")
    stamp.write_text(digest)


def install_tools() -> None:
    """Add the developers' tools to .venv, unless they are up to date."""
    digest = digest_of("requirements-dev.lock")
    if TOOLS_STAMP.exists() and TOOLS_STAMP.read_text() == digest:
        return
    print("Adding the tools that the tests need, once.", file=sys.stderr)
    pip_install("-r", "requirements-dev.lock")
    TOOLS_STAMP.write_text(digest)


def digest_of(*names: str) -> str:
    """Hash some of the project's files and its location, since .venv cannot be moved."""
    contents = b"".join((ROOT / name).read_bytes() for name in names)
    return hashlib.sha256(contents + bytes(ROOT)).hexdigest()


def pip_install(*wanted: str) -> None:
    outer_pip = [sys.executable, "-m", "pip", "--python", PYTHON]
    pip = [PYTHON, "-m", "pip"] if HAS_OWN_PIP else outer_pip
    install = [*map(str, pip), "install", "--quiet", "--no-deps", *wanted]
    if subprocess.run(install, cwd=ROOT, stdout=sys.stderr, check=False).returncode:
        sys.exit("pip could not install vaxcube's requirements; its message is above.")


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what tells an older Python so)
        sys.exit("vaxcube needs Python 3.11 or later.")
    install_vaxcube()
    command = [str(PYTHON), "-P", "-m", "vaxcube", *arguments]
    if arguments[:1] == ["test"]:
        install_tools()
        os.chdir(ROOT)
        # There are more processes than a laptop's two cores, because cluster tests mostly wait.
        command = [
            str(PYTHON),
            "-m",
            "pytest",
            "--numprocesses=3",
            "--dist=worksteal",
            *arguments[1:],
        ]
    if os.name == "nt":
        sys.exit(subprocess.run(command, check=False).returncode)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])
