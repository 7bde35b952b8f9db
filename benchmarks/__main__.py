"""Run the benchmarks, each in a process of its own, and write docs/benchmarks.md.

`python -m benchmarks NAME...` runs only those, and keeps the other sections.
"""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
NAMES = (
    "verdict",
    "coverage",
    "patients",
    "states",
    "sittings",
    "planning",
    "programs",
    "evidence",
    "gate",
    "closed_loop",
    "runtime",
    "live",
    "firmware",
    "onset",
    "twin",
    "thresholds",
    "veto",
    "formats",
    "waiting",
    "release",
    "features",
    "permutations",
    "scaling",
    "reading",
    "connectivity",
)
HEAD = f"""# Benchmarks

`make bench` writes this page, and `python -m benchmarks NAME` rewrites the sections of one module in `benchmarks/`.
Each ratio comes from one run, and carries over to other machines better than a time does. The accuracy of the
[onset](onset.md#accuracy) and [sensitivity](sensitivity.md) models is on their own pages.

The machine: Python {platform.python_version()}, {platform.system()} on \
{platform.machine()}, {os.cpu_count()} cores.
"""


def main(wanted):
    sections = dict(re.findall(r"(?s)<!-- (\w+) -->\n(.*?)\s*(?=<!--|\Z)", PAGE.read_text() if PAGE.exists() else ""))
    for name in wanted or NAMES:
        # The runtime's peers pin old libraries, so they have an environment of their own.
        python = os.environ.get("PEERS_PYTHON", sys.executable) if name == "runtime" else sys.executable
        sections[name] = subprocess.check_output([python, "-m", f"benchmarks.{name}"], cwd=ROOT, text=True).strip()
        print(sections[name], end="\n\n", flush=True)
        PAGE.write_text(HEAD + "".join(f"\n<!-- {key} -->\n{sections[key]}\n" for key in NAMES if key in sections))


if __name__ == "__main__":
    main(sys.argv[1:])
