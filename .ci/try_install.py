"""Install fe2fft in a new environment outside the checkout, and run it alone and on two ranks.

python .ci/try_install.py WHEEL | SDIST | git+URL
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CASE = """
[rve]
microstructure = { shape = "disc", grid = 16, fraction = 0.3 }
phase = [
    { label = 0, law = "j2", young = 2.5, poisson = 0.25, yield_stress = 0.01, hardening = 0.1 },
    { label = 1, law = "elastic", young = 5.0, poisson = 0.25 },
]

[micro]
pattern = "adapted"
fraction = 0.25

[macro]
model = "plate_with_hole"
parameters = { divisions = 2 }
steps = 2
"""


def run(*command):
    print("$", *command, flush=True)
    environment = {name: text for name, text in os.environ.items() if not name.startswith("PYTHON")}
    subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True, timeout=900)


def install(requirement):
    pip = sys.executable, "-m", "pip", "--python", "env/bin/python"
    run(*pip, "install", "--quiet", "--no-compile", requirement)


def reactions(folder, ranks):
    """Those of the last step, as one list."""
    summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    assert (summary["status"], summary["ranks"]) == ("completed", ranks), summary
    assert Path(folder, "report.html").is_file()
    last = summary["steps"][-1]["reactions"]
    return [force for boundary in last.values() for force in boundary.values()]


def try_install(source):
    venv.create("env", symlinks=True)
    Path("case.toml").write_text(CASE, encoding="utf-8")

    install(f"fe2fft @ {source}")
    run("env/bin/python", "-m", "fe2fft", "--version")
    run("env/bin/fe2fft", "new", "starter")
    run("env/bin/fe2fft", "inspect", "starter/case.toml")
    run("env/bin/fe2fft", "run", "case.toml", "--out", "alone")

    install(f"fe2fft[mpich] @ {source}")
    run("env/bin/mpiexec", "-n", "2", "env/bin/fe2fft", "run", "case.toml", "--out", "together")

    alone, together = reactions("alone", 1), reactions("together", 2)
    assert math.dist(alone, together) < 1e-5 * math.hypot(*alone), (alone, together)
    print(f"{source} gives the same reactions alone and on two ranks.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    source = sys.argv[1] if "://" in sys.argv[1] else Path(sys.argv[1]).resolve().as_uri()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try_install(source)
