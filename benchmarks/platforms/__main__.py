"""Install this checkout on emulated systems, with no compiler, and run `trial.py` on each.

python -m benchmarks.platforms [windows] [arm]

Each runs in a Debian 13 of its own, on which Raspberry Pi OS is built, and whose Wine is new enough
for the wheels. They need root and mmdebstrap on x86-64 Linux, and download a few hundred megabytes.

windows  also needs micromamba, which fetches conda-forge's Python for Windows.
arm      also needs qemu-user-static, and Linux 6.7, where a namespace has its own binfmt_misc.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import ROOT, Block, chosen, table

BLOCKS = {
    name: Block(f"platform-{name}", f"python -m benchmarks.platforms {name}")
    for name in ("windows", "arm")
}
_INSTALL = "-m pip install --quiet --no-compile --only-binary :all: -c constraints.txt *.whl"
_ON_WINDOWS = f"""
export WINEPREFIX=/trial/wine WINEDEBUG=-all WINESERVER=/usr/lib/wine/wineserver64
# NumPy needs Microsoft's C runtime, which comes with that Python.
export WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe=d'
/usr/lib/wine/wine64 python/python.exe -m venv venv
/usr/lib/wine/wine64 venv/Scripts/python.exe {_INSTALL}
/usr/lib/wine/wine64 venv/Scripts/python.exe trial.py
"""
_ON_ARM = f"""
/usr/bin/python3 -m venv venv
venv/bin/python {_INSTALL}
/trial/venv/bin/python trial.py
"""
_EMULATE_ARM = """
export QEMU_CPU=cortex-a72  # That of a Raspberry Pi 4.
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
cat /usr/lib/binfmt.d/qemu-aarch64.conf > /proc/sys/fs/binfmt_misc/register
"""
_ENTER = """
mount --rbind /dev dev
mount -t proc none proc
exec chroot . /usr/bin/dash -ec "cd /trial; $0"
"""


def windows(root: Path) -> str:
    """Return the trial's output."""
    _need("micromamba")
    _make_debian(root, "--variant=apt", "--include=wine64")
    create = "create --yes --quiet --platform win-64 --channel conda-forge python=3.13 --prefix"
    _run(root, "micromamba", *create.split(), root / "trial" / "python")
    return _run_inside(root, _ON_WINDOWS)


def arm(root: Path) -> str:
    """Return the trial's output. QEMU runs each ARM program on this machine's kernel."""
    _need("qemu-aarch64-static")
    _make_debian(
        root, "--variant=extract", "--arch=arm64", "--include=dash,python3-venv,libstdc++6"
    )
    return _run_inside(root, _ON_ARM, before=_EMULATE_ARM)


def _need(program: str) -> None:
    if not shutil.which(program):
        raise SystemExit(f"This needs {program}.")


def _make_debian(root: Path, *options: str) -> None:
    """Make a Debian, and put the wheel, the pinned versions and the trial into its /trial."""
    _need("mmdebstrap")
    _run(ROOT, "mmdebstrap", *options, "trixie", root)
    for name in "trial", "proc", "etc/ssl/certs":
        (root / name).mkdir(parents=True, exist_ok=True)
    for name in "bin", "lib", "lib64":
        if not (root / name).exists():
            (root / name).symlink_to(f"usr/{name}")
    for name in "etc/hosts", "etc/resolv.conf", "etc/ssl/certs/ca-certificates.crt":
        shutil.copy(Path("/") / name, root / name)
    folder = root / "trial"
    _run(ROOT, sys.executable, "-m", "hatchling", "build", "--target=wheel", "--directory", folder)
    shutil.copy(ROOT / "constraints.txt", folder)
    shutil.copy(Path(__file__).with_name("trial.py"), folder)


def _run_inside(root: Path, script: str, before: str = "") -> str:
    """Its mounts and all its processes end with it, since it has namespaces of its own."""
    apart = "--user", "--map-root-user", "--mount", "--pid", "--kill-child"
    return _run(root, "unshare", *apart, "sh", "-ec", before + _ENTER, script)


def _run(folder: Path, *command: str | Path) -> str:
    """All three streams are pipes: under Wine, Python may not start with a file as one."""
    hidden = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
    done = subprocess.run(
        command,
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in hidden},
        input="",
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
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
