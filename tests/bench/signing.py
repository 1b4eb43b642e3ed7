"""Signing against ISA-L's encoding."""
import json

from bench.figure import Figure
from harness.machine import BUILD, run


def measure(runs: int) -> list[Figure]:
    results = [json.loads(run(BUILD / "tests/bench/signature_bench").stdout) for _ in range(runs)]
    return [Figure("signing", "MB/s", [result["sign_bytes_per_second"] / 1e6 for result in results],
                   "ISA-L 13+3", [result["encode_bytes_per_second"] / 1e6 for result in results], at_least=0.3)]
