"""Runs the commands of the runbook as they are written."""
import re
import shlex
import subprocess
import textwrap
from pathlib import Path

from harness.cluster import Cluster
from harness.machine import PROJECT, run


def blocks_under(heading: str) -> list[str]:
    page = (PROJECT / "docs" / "operating" / "runbook.md").read_text()
    section, = re.findall(rf"^### {re.escape(heading)}\n(.*?)(?=^##|\Z)", page, re.MULTILINE | re.DOTALL)
    return [textwrap.dedent(block) for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL)]


def follow(cluster: Cluster, heading: str, directory: Path, block: int = 0,
           names: dict[str, object] | None = None) -> "subprocess.CompletedProcess[str]":
    """Runs one block of the section in that directory, with the test's `names` for the page's examples. Every command
    must succeed."""
    script = blocks_under(heading)[block]
    for example, name in (names or {}).items():
        assert example in script
        script = script.replace(example, shlex.quote(str(name)))
    environment = {**cluster.environment, "PATH": f"{Path(cluster.tool[-1]).parent}:{cluster.environment['PATH']}"}
    return run("bash", "-e", "-c", script, env=environment, cwd=directory, timeout=240)
