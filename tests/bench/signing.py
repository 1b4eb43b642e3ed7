"""Signing against ISA-L's encoding."""
import json

from bench.figure import Figure
from harness.machine import BUILD, run


def figure(name: str, runs: int, *arguments: str) -> Figure:
    results = [json.loads(run(BUILD / "tests/bench/signature_bench", *arguments).stdout) for _ in range(runs)]
    return Figure(name, "MB/s", [result["sign_bytes_per_second"] / 1e6 for result in results],
                  "ISA-L 13+3", [result["encode_bytes_per_second"] / 1e6 for result in results], at_least=0.3)


def measure(runs: int) -> list[Figure]:
    return [figure("signing", runs), figure("signing without GFNI", runs, "portable")]
