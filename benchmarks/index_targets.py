"""Sets the index advice against its targets and against other advisors. Needs the `benchmarks` extra.

`python -m benchmarks.index_targets` runs every part, in about half an hour. Name parts to run fewer.
"""

import argparse
import sys

from advisor.reports.tables import table
from benchmarks import index_costs, index_quotes, index_scaling, index_sizes, index_times

PARTS = {
    "costs": index_costs.results,
    "sizes": index_sizes.results,
    "scaling": index_scaling.results,
    "times": index_times.results,
    "quotes": index_quotes.results,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="of the data; the targets are set for 1")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part is called {min(unknown)}")
    results = [result for part in options.parts or PARTS for result in PARTS[part](options.scale)]
    rows = [(r.subject, r.ours, r.peers, r.target, "yes" if r.met else "NO") for r in results]
    print(table(["Measure", "Ours", "Peers", "Target", "Met"], rows))
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
