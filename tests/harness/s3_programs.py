"""aws-cli, rclone and restic as they are shipped. COLDSTORE_S3_PROGRAMS names a directory with others than Debian's."""
import os
import subprocess
from pathlib import Path
from typing import Any

from harness.machine import run
from harness.s3 import Key

DIRECTORY = Path(os.environ.get("COLDSTORE_S3_PROGRAMS", "/usr/bin"))


class Program:
    def __init__(self, words: list[object], environment: dict[str, str]) -> None:
        self.words, self.environment = [str(word) for word in words], environment

    def __call__(self, *arguments: object, **options: Any) -> "subprocess.CompletedProcess[str]":
        return run(*self.words, *arguments, env=self.environment, **options)

    def start(self, *arguments: object) -> "subprocess.Popen[bytes]":
        return subprocess.Popen([*self.words, *map(str, arguments)], env=self.environment, stdin=subprocess.DEVNULL,
                                stdout=subprocess.DEVNULL)


def aws(key: Key) -> Program:
    """Debian's does not read the endpoint from the environment."""
    return Program([DIRECTORY / "aws", "--endpoint-url", key.endpoint], {**key.environment(), "AWS_PAGER": ""})


def rclone(key: Key) -> Program:
    """Its remote is `cold:`."""
    environment = {**key.environment(), "RCLONE_CONFIG": os.devnull, "RCLONE_CONFIG_COLD_TYPE": "s3",
                   "RCLONE_CONFIG_COLD_PROVIDER": "Other", "RCLONE_CONFIG_COLD_ENV_AUTH": "true",
                   "RCLONE_CONFIG_COLD_ENDPOINT": key.endpoint}
    environment.pop("AWS_CA_BUNDLE", None)
    return Program([DIRECTORY / "rclone", *(["--ca-cert", key.ca_file] if key.ca_file else [])], environment)


def restic(key: Key, bucket: str) -> Program:
    """It has no cache, so all that it knows comes from the bucket."""
    return Program([DIRECTORY / "restic", "--no-cache", *(["--cacert", key.ca_file] if key.ca_file else [])],
                   {**key.environment(), "RESTIC_REPOSITORY": f"s3:{key.endpoint}/{bucket}",
                    "RESTIC_PASSWORD": "a password"})
