"""Another cluster, which keeps a copy of the archive and a mirror of the bucket, and suffers no faults."""
import shutil

from harness.chaos.clients import Archivist, Client
from harness.chaos.s3_client import BUCKET, ObjectClient
from harness.cluster import Cluster
from harness.machine import eventually, run
from harness.s3 import new_key


class SecondSite(Client):
    def __init__(self, cluster: Cluster, far: Cluster, seed: int) -> None:
        super().__init__("second site", seed)
        self.cluster, self.far = cluster, far
        (credentials := far.directory / "credentials").write_text(
            far.run("s3", "key", "create", "mirror", "--env").stdout)
        self.reader = new_key(far, "reader", "--bucket", BUCKET)
        cluster.run("s3", "mirror", "add", BUCKET, self.reader.endpoint, "--credentials", credentials)

    def _copy(self, status: int | None) -> None:
        done = self.cluster.run("archive", "copy", "archive", "--to", self.far.directory, status=status, timeout=300)
        assert done.returncode in (0, 1), done.stderr
        self.counts["copy" if done.returncode == 0 else "refused"] += 1

    def step(self) -> float:
        self._copy(None)
        return 15

    def check(self, archivist: Archivist, objects: ObjectClient) -> None:
        """On a cluster that is whole. Every snapshot that has ever arrived must be right."""
        self._copy(0)
        names = [snapshot["name"] for snapshot in self.far.json("archive", "ls", "archive")]
        assert set(archivist.snapshots) <= set(names)
        for name in names:
            self.far.run("archive", "get", "archive", name, back := archivist.work / "from-afar")
            run("diff", "-r", archivist.work / name, back)
            shutil.rmtree(back)
        eventually(lambda: not self.cluster.json("s3", "mirror", "list")[0]["lag_objects"], "the mirror to catch up",
                   timeout=180)
        objects.check_at(self.reader.client())
