"""A small HDFS on loopback, from the jars that Maven fetches."""
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

BLOCK_BYTES = 4 << 20
START_SECONDS = 300
JAVA_OPTIONS = ("-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
                "-Djava.net.preferIPv4Stack=true", "--add-opens=java.base/java.lang=ALL-UNNAMED")
LOGGING = """log4j.rootLogger=INFO,err
log4j.appender.err=org.apache.log4j.ConsoleAppender
log4j.appender.err.Target=System.err
log4j.appender.err.layout=org.apache.log4j.PatternLayout
log4j.appender.err.layout.ConversionPattern=%d %p %c{1}: %m%n
"""
NAMENODE = "org.apache.hadoop.hdfs.server.namenode.NameNode"
DATANODE = "org.apache.hadoop.hdfs.server.datanode.DataNode"


class Failure(Exception):
    pass


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Hadoop:
    """Its processes end with `stack`. Every timeout is Hadoop's default."""

    def __init__(self, directory: Path, stack: ExitStack) -> None:
        self.directory, self.stack = directory, stack
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        # The daemons insist on directories for their web pages, which Maven's jars lack.
        for name in ("etc/webapps/datanode", "etc/webapps/hdfs", "etc/webapps/static", "log"):
            (directory / name).mkdir(parents=True)
        fetch = ["mvn", "--batch-mode", "--quiet", "--file", str(Path(__file__).with_name("pom.xml")),
                 "dependency:copy-dependencies", f"-DoutputDirectory={directory / 'jars'}"]
        if (done := subprocess.run(fetch, capture_output=True, text=True, cwd=directory)).returncode:
            raise Failure(f"Maven could not fetch Hadoop:\n{done.stdout}{done.stderr}")
        self._configure({
            "fs.defaultFS": f"hdfs://127.0.0.1:{free_port()}",
            "hadoop.tmp.dir": "tmp",
            "dfs.namenode.name.dir": (directory / "namenode").as_uri(),
            "dfs.namenode.http-address": "127.0.0.1:0",
            "dfs.datanode.hostname": "localhost",
            **{f"dfs.datanode.{kind}address": "127.0.0.1:0" for kind in ("", "ipc.", "http.")},
            "dfs.replication": 3,
            # All three DataNodes are wanted for every block, however busy.
            "dfs.namenode.redundancy.considerLoad": "false",
            # Small blocks that are synced, or the page cache would hide every pause from the writer.
            "dfs.blocksize": BLOCK_BYTES,
            "dfs.datanode.synconclose": "true",
        })

    def _configure(self, settings: dict[str, object]) -> None:
        root = ElementTree.Element("configuration")
        for name, value in settings.items():
            entry = ElementTree.SubElement(root, "property")
            ElementTree.SubElement(entry, "name").text = name
            ElementTree.SubElement(entry, "value").text = str(value)
        for file in ("core-site.xml", "hdfs-site.xml"):
            ElementTree.ElementTree(root).write(self.directory / "etc" / file)
        (self.directory / "etc/log4j.properties").write_text(LOGGING)

    def _java(self, name: str, *arguments: str, **options: int) -> "subprocess.Popen[bytes]":
        with (self.directory / "log" / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(["java", *JAVA_OPTIONS, "-cp", "etc:jars/*", *arguments], cwd=self.directory,
                                       stdin=options.get("stdin", subprocess.DEVNULL),
                                       stdout=options.get("stdout", log), stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        return process

    def start(self, storage: list[Path]) -> None:
        """Starts a NameNode, and a DataNode on each directory."""
        if self._java("namenode", NAMENODE, "-format", "-nonInteractive").wait():
            raise Failure(f"cannot format the NameNode: see {self.directory}/log/namenode.log")
        self.daemons["namenode"] = self._java("namenode", NAMENODE)
        for number, path in enumerate(storage, 1):
            name = f"datanode{number}"
            self.daemons[name] = self._java(name, DATANODE, f"-Ddfs.datanode.data.dir={path.as_uri()}")
        deadline = time.monotonic() + START_SECONDS
        while (self.directory / "log/namenode.log").read_text().count("processReport 0x") < 2 * len(storage):
            if time.monotonic() > deadline or any(daemon.poll() is not None for daemon in self.daemons.values()):
                raise Failure(f"HDFS did not start: see {self.directory}/log/")
            time.sleep(0.2)

    def fs(self, *arguments: str, **options: int) -> "subprocess.Popen[bytes]":
        """Starts `hadoop fs ARGUMENTS`."""
        return self._java("client", "org.apache.hadoop.fs.FsShell", *arguments, **options)

    def client_complaints(self) -> list[str]:
        return [line for line in (self.directory / "log/client.log").read_text().splitlines()
                if (" WARN " in line or " ERROR " in line) and "NativeCodeLoader" not in line]


def block_files(storage: Path) -> list[Path]:
    """What one DataNode holds, in the order in which it was written."""
    found = (path for path in storage.glob("current/*/current/finalized/**/blk_*") if not path.suffix)
    return sorted(found, key=lambda path: int(path.name.removeprefix("blk_")))
