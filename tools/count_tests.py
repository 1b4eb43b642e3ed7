"""Prints `N passed, N failed` from the reports that `./run test` leaves.

The arguments name the steps that failed. A unit test counts once, and passes only if it passes in both builds.
"""
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

Outcomes = Iterator[tuple[str, bool]]


def unit_outcomes(report: Path) -> Outcomes:
    for line in report.read_text().splitlines():
        program = json.loads(line)
        started = set(re.findall(r"^\[ RUN +\] (.+)$", program["stdout"], re.MULTILINE))
        passed = set(re.findall(r"^\[ +OK \] (.+)$", program["stdout"], re.MULTILINE))
        yield from ((f"{program['name']} {case}", case in passed) for case in started)
        if program["result"] != "OK" and started == passed:  # a leak, say, which shows only at the exit
            yield program["name"], False


def system_outcomes(report: Path) -> Outcomes:
    for case in ElementTree.parse(report).iter("testcase"):
        yield (f"{case.get('classname')} {case.get('name')}",
               not any(child.tag in ("failure", "error", "skipped") for child in case))


def main() -> int:
    outcomes = [outcome for report in Path().glob("build*/meson-logs/testlog.json")
                for outcome in unit_outcomes(report)]
    outcomes += [outcome for report in Path().glob("build/system-tests.xml") for outcome in system_outcomes(report)]
    failed = {name for name, passed in outcomes if not passed}
    passed = {name for name, _ in outcomes} - failed
    failed |= {step for step in sys.argv[1:] if step != "test" or not failed}
    print(f"{len(passed)} passed, {len(failed)} failed")
    return 1 if failed or not passed else 0


if __name__ == "__main__":
    sys.exit(main())
