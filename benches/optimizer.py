"""Times the optimiser, and races it against OR-Tools CP-SAT. docs/performance.md has the results.

usage: optimizer.py    (with benches/requirements.txt installed)
"""

import json
import subprocess
from pathlib import Path

import cp_sat

RACED = ("three-routes", "yanan-2018", "routes-12")
LIMIT_SECS = 30
# Covers the rounding of CP-SAT's integer costs and tables.
EQUAL_WITHIN = 1e-5


def main() -> None:
    bench = subprocess.run(["cargo", "bench", "--locked", "--bench", "optimizer"], check=True, stdout=subprocess.PIPE)
    cases = {Path(case["scenario"]).parent.name: case for case in map(json.loads, bench.stdout.splitlines())}
    print(
        "| scenario | five methods, ms | gap of `resilient` | warm update, ms | warm cost over cold |\n| --- | --- | --- | --- | --- |"
    )
    for name, case in cases.items():
        times = f"{1e3 * case['all_methods_secs']:.1f} | {case['resilient']['gap']:.2%} | {1e3 * case['warm_update_secs']:.1f}"
        print(f"| {name} | {times} | {case['warm_over_cold_cost']:.5f} |")

    print(
        "\n| scenario | our cost | our time, ms | CP-SAT's cost | its time to ours, s | ratio | its proof |\n| --- | --- | --- | --- | --- | --- | --- |"
    )
    for name in RACED:
        cost, secs = cases[name]["average"]["value"], cases[name]["average_secs"]
        result = cp_sat.solve(json.loads(Path(cases[name]["scenario"]).read_text()), LIMIT_SECS)
        matched = next((when for when, found in result.progress if found <= cost * (1 + EQUAL_WITHIN)), None)
        race = (
            f"{matched:.2f} | {matched / secs:.0f}" if matched else f"over {LIMIT_SECS} | over {LIMIT_SECS / secs:.0f}"
        )
        best = f"{result.progress[-1][1]:.3f}" if result.progress else "none"
        print(
            f"| {name} | {cost:.3f} | {1e3 * secs:.2f} | {best} | {race} | {f'{result.secs:.2f} s' if result.is_proved else 'none'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
