"""Redo the studies of Gierden, Waimann, Svendsen and Reese (2021), one case file each.

    python examples/paper/run_all.py                  # all, at the paper's sizes
    python examples/paper/run_all.py disc ring        # some
    python examples/paper/run_all.py --voxels 32      # a quick look

Each study is also `fe2fft compare examples/paper/NAME.toml`.
"""

import argparse
import re
from pathlib import Path

import fe2fft as ff

STUDIES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def resized(case: Path, voxels: int | None, steps: int | None) -> str:
    """The text of a case, with another size of its image and at most so many steps."""
    text = case.read_text(encoding="utf-8")
    if voxels:
        text = text.replace("grid = 256", f"grid = {voxels}")
    if steps:
        text = re.sub(r"steps = (\d+)", lambda found: f"steps = {min(steps, int(found[1]))}", text)
    return text


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}")
    parser.add_argument("--voxels", type=int, help="along an edge of the cell, instead of 256")
    parser.add_argument("--steps", type=int, help="of the plastic studies, instead of 100")
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="the folder")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.studies if name not in STUDIES]:
        parser.error(f"there is no study {', '.join(unknown)}; choose from {', '.join(STUDIES)}")

    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.studies or STUDIES:
        print(f"{name}: ", end="", flush=True)
        case = options.out / f"{name}-case.toml"
        case.write_text(resized(STUDIES[name], options.voxels, options.steps), encoding="utf-8")
        print(ff.compare(case, out=options.out / name, overwrite=True).account(), end="\n\n")


if __name__ == "__main__":
    main()
