#!/usr/bin/env python3
"""Run qspec, pytest or any other tool of the project, with nothing but Python installed.

    python3 run.py qspec compare ising:n=7,g=4 --state optimal
    python3 run.py pytest

The first call makes the virtual environment .venv. Tools other than qspec get the dev extra.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
BIN = HOME / ("Scripts" if os.name == "nt" else "bin")


def install(extra: str) -> None:
    """Install the project, unless that was done since pyproject.toml last changed."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamps = [HOME / f"installed-{name}" for name in (extra, "dev")]
    if any(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Installing into {HOME}; this takes a minute or two.", file=sys.stderr)
    if not any(BIN.glob("pip*")):
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    pip = [str(BIN / "python"), "-m", "pip", "install", "-q", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-e", f"{ROOT}[{extra}]"], stdout=sys.stderr):
        sys.exit("The installation failed; see pip's message above.")
    stamps[0].write_text(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qspec needs Python 3.11 or later.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    tool, *arguments = sys.argv[1:]
    install("all" if tool == "qspec" else "dev")
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    if os.name == "nt":
        sys.exit(subprocess.call([str(BIN / tool), *arguments]))
    try:
        os.execvp(tool, [tool, *arguments])
    except OSError as error:
        sys.exit(f"Could not run {tool}: {error.strerror}.")


if __name__ == "__main__":
    main()
