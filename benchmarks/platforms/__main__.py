"""Install this checkout on emulated systems, with no compiler, and run `trial.py` on each.

python -m benchmarks.platforms [windows] [arm]

Both run on x86-64 Linux, and download a Python and every dependency.

windows  needs Wine and micromamba, which fetches conda-forge's Python for Windows.
arm      needs root, mmdebstrap, qemu-user-static, and Linux 6.7 or later, where a namespace can
         have its own binfmt_misc. It runs Debian 13, on which Raspberry Pi OS is built.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks.tables import ROOT, Block, chosen, table

BLOCKS = {
    name: Block(f"platform-{name}", f"python -m benchmarks.platforms {name}")
    for name in ("windows", "arm")
}
_INSTALL = "install --quiet --only-binary :all: --constraint constraints.txt".split()
_ENTER_ARM = """
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
cat /usr/lib/binfmt.d/qemu-aarch64.conf > /proc/sys/fs/binfmt_misc/register
for part in dev proc; do mount --rbind /$part "$0/$part"; done
exec chroot "$0" /usr/bin/dash -c 'cd /work && exec "$@"' - "$@"
"""


def windows(folder: Path) -> str:
    """Return the trial's output. Wine 8 lacks a function that Python calls from 3.12 on."""
    _need("wine", "micromamba")
    wheel = _prepare(folder)
    settings = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # NumPy needs Microsoft's C runtime, which comes with that Python.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d",
    }
    create = "create --yes --quiet --platform win-64 --channel conda-forge python=3.11 --prefix"
    _run(folder, "micromamba", *create.split(), folder / "python")
    python = "wine", "venv/Scripts/python.exe"
    try:
        _run(folder, "wine", "python/python.exe", "-m", "venv", "venv", settings=settings)
        _run(folder, *python, "-m", "pip", *_INSTALL, wheel, settings=settings)
        return _run(folder, *python, "trial.py", settings=settings)
    finally:
        subprocess.run(["wineserver", "--kill"], env=os.environ | settings, check=False)


def arm(folder: Path) -> str:
    """Return the trial's output. QEMU runs each ARM program on this machine's kernel."""
    _need("mmdebstrap", "qemu-aarch64-static", "unshare")
    packages = "--include=python3-venv,libstdc++6,dash"
    _run(folder, "mmdebstrap", "--variant=extract", "--arch=arm64", packages, "trixie", "root")
    root = folder / "root"
    for name in "work", "tmp", "dev", "proc", "etc/ssl/certs":
        (root / name).mkdir(parents=True, exist_ok=True)
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")
    for name in "etc/hosts", "etc/resolv.conf", "etc/ssl/certs/ca-certificates.crt":
        shutil.copy(Path("/") / name, root / name)
    wheel = _prepare(root / "work")
    inside = "unshare", "--user", "--map-root-user", "--mount", "sh", "-ec", _ENTER_ARM, root
    _run(folder, *inside, "/usr/bin/python3", "-m", "venv", "venv")
    _run(folder, *inside, "venv/bin/pip", *_INSTALL, "--no-compile", wheel)
    return _run(folder, *inside, "/work/venv/bin/python", "trial.py")


def _need(*programs: str) -> None:
    if missing := [program for program in programs if not shutil.which(program)]:
        raise SystemExit(f"This needs {' and '.join(missing)}.")


def _prepare(folder: Path) -> str:
    """Put the wheel, the pinned versions and the trial into a folder, and return the wheel."""
    _run(ROOT, sys.executable, "-m", "hatchling", "build", "--target=wheel", "--directory", folder)
    shutil.copy(ROOT / "constraints.txt", folder)
    shutil.copy(Path(__file__).with_name("trial.py"), folder)
    return next(folder.glob("*.whl")).name


def _run(folder: Path, *command: str | Path, settings: Mapping[str, str] | None = None) -> str:
    """All three streams are pipes: under Wine, Python cannot start with a file as one."""
    hidden = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
    inherited = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(
        command,
        cwd=folder,
        env=inherited | dict(settings or {}),
        input="",
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def main() -> None:
    systems = {"windows": windows, "arm": arm}
    for name in chosen(systems):
        with tempfile.TemporaryDirectory(prefix="solebase-platform-") as folder:
            found = json.loads(systems[name](Path(folder)).splitlines()[-1])
        header = "system", "Python", "demo shoes gone sparse", "uploaded steps, after a restore"
        row = found["system"], found["python"], found["sparse_shoes"], found["uploaded"]
        BLOCKS[name].publish(table(header, [list(map(str, row))]))


if __name__ == "__main__":
    main()
