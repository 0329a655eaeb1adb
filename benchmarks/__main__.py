"""python -m benchmarks [PART ...]; without arguments, all parts that measure speed or memory.

Each part is a module, which also runs alone and may take arguments of its own.
"""

import os
import platform
import subprocess
import sys

from sweep.versions import versions

PARTS = ("release", "speed", "wind", "environments", "overheads", "inputs", "scale", "width", "answers")


def main(parts: list[str]) -> None:
    if not set(parts) <= set(PARTS):
        raise SystemExit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions()}")
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for part in parts or PARTS:
        print(f"\n## {part}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], env=os.environ | one_thread, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
