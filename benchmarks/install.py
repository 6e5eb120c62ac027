"""Install the committed project into fresh environments, and run the demo in each.

python -m benchmarks.install

One is made from a built wheel and one from a git URL. Both fetch every dependency, so this needs
the package index and a few minutes.
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main() -> None:
    """Print each demo's report, and fail unless both shoes went sparse."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", name]
        subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
        sources = {"wheel": str(next(folder.glob("*.whl"))), "git": f"git+{ROOT.as_uri()}"}
        for way, source in sources.items():
            venv.create(folder / way, with_pip=True)
            programs = folder / way / "bin"
            subprocess.run([programs / "pip", "install", "--quiet", source], check=True)
            demo = [str(programs / "solebase"), "demo", "--seconds", "15", "--json"]
            report = subprocess.run(demo, cwd=folder, check=True, capture_output=True).stdout
            devices = json.loads(report)["devices"]
            print(way, devices)
            if sum(device["sparse"] > 0 for device in devices) != 2:
                raise SystemExit(f"From the {way} install, a shoe never went sparse.")


if __name__ == "__main__":
    main()
