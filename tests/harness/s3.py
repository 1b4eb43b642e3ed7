"""S3 keys of a cluster, and clients that are given their endpoint and keys, and so look for nothing elsewhere."""
import os
from dataclasses import dataclass, replace
from typing import Any

import boto3  # type: ignore[import]
import botocore.config  # type: ignore[import]

from harness.cluster import Cluster
from harness.machine import eventually

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@dataclass(frozen=True)
class Key:
    access_key: str
    secret_key: str
    endpoint: str
    region: str = "us-east-1"
    ca_file: str | None = None

    def at(self, cluster: Cluster, gateway: str) -> "Key":
        """The same key, for the gateway named g1, g2 and so on."""
        scheme = self.endpoint.partition(":")[0]
        return replace(self, endpoint=f"{scheme}://{cluster.config(f'gateway-{gateway}')['listen']}")

    def client(self, attempts: int = 1, **config: Any) -> Any:
        """boto3's. Unless `attempts` says so it repeats nothing, which would hide a failure."""
        settings = {"signature_version": "s3v4", "proxies": {},
                    "retries": {"total_max_attempts": attempts, "mode": "standard"}, **config}
        return boto3.session.Session().client(
            "s3", endpoint_url=self.endpoint, region_name=self.region, aws_access_key_id=self.access_key,
            aws_secret_access_key=self.secret_key, verify=self.ca_file, config=botocore.config.Config(**settings))

    def environment(self) -> dict[str, str]:
        """For a program. It has nothing of the user's own S3 settings or proxies."""
        kept = {name: value for name, value in os.environ.items()
                if not name.upper().startswith(("AWS_", "RCLONE_", "RESTIC_")) and not name.upper().endswith("_PROXY")}
        return {**kept, "AWS_ACCESS_KEY_ID": self.access_key, "AWS_SECRET_ACCESS_KEY": self.secret_key,
                "AWS_ENDPOINT_URL": self.endpoint, "AWS_DEFAULT_REGION": self.region,
                "AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": os.devnull,
                "AWS_SHARED_CREDENTIALS_FILE": os.devnull, **({"AWS_CA_BUNDLE": self.ca_file} if self.ca_file else {})}


def new_key(cluster: Cluster, name: str, *options: object) -> Key:
    """`coldstore s3 key create NAME OPTIONS`."""
    made = cluster.json("s3", "key", "create", name, *options)
    cluster.keep_out_of_logs(made["secret_key"])
    return Key(made["access_key"], made["secret_key"], made["endpoint"], made["region"], made.get("ca_file"))


def owner(cluster: Cluster, other_than: str = "") -> str:
    """Waits until a gateway has opened the buckets, and returns its name, such as g1."""
    def find() -> str:
        return next((each["name"] for each in cluster.json("s3", "gateway", "list")
                     if each["up"] and each["role"] == "owner" and each["name"] != other_than), "")
    return eventually(find, "a gateway to be the owner")
