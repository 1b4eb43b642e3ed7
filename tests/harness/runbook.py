"""Runs the commands of the runbook as they are written."""
import re
import subprocess
import textwrap
from pathlib import Path

from harness.cluster import Cluster
from harness.machine import PROJECT, run


def blocks_under(heading: str) -> list[str]:
    page = (PROJECT / "docs" / "operating" / "runbook.md").read_text()
    section, = re.findall(rf"^### {re.escape(heading)}\n(.*?)(?=^##|\Z)", page, re.MULTILINE | re.DOTALL)
    return [textwrap.dedent(block) for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL)]


def follow(cluster: Cluster, heading: str, directory: Path, block: int = 0) -> "subprocess.CompletedProcess[str]":
    """Runs one block of the section in that directory. Every command must succeed."""
    environment = {**cluster.environment, "PATH": f"{Path(cluster.tool[-1]).parent}:{cluster.environment['PATH']}"}
    return run("bash", "-e", "-c", blocks_under(heading)[block], env=environment, cwd=directory)
