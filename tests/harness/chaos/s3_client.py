"""An S3 client that keeps a ledger of what it was told is stored, and holds every read and listing against it."""
import hashlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from botocore.exceptions import BotoCoreError, ClientError  # type: ignore[import]
from urllib3.exceptions import HTTPError  # type: ignore[import]

from harness.chaos.clients import Client
from harness.cluster import Cluster
from harness.machine import KIB, MIB
from harness.s3 import new_key

GATEWAYS = ("g1", "g2")
BUCKET = "chaos"
PART = 5 * MIB
KEPT = 40


def digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


class ObjectClient(Client):
    """The ledger has the digests that each key may have, where None is no object. There is one, unless a change has
    failed. Such a change may still be made later, as from a gateway that was frozen, so that key is not changed
    again, and stays in doubt. Each request goes to either gateway, and none is repeated."""

    def __init__(self, cluster: Cluster, seed: int) -> None:
        super().__init__("s3", seed)
        key = new_key(cluster, self.name)
        self.gateways = [key.at(cluster, gateway).client(read_timeout=70) for gateway in GATEWAYS]
        self.gateways[0].create_bucket(Bucket=BUCKET)
        self.ledger: dict[str, set[str | None]] = {}

    def _attempt(self, verb: str, call: Callable[[Any], object]) -> bool:
        """A request may go unanswered, or get an error of the server, whose clock may be wrong. Any other
        refusal is a wrong answer."""
        try:
            call(self.rng.choice(self.gateways))
        except ClientError as failure:
            assert failure.response["ResponseMetadata"]["HTTPStatusCode"] >= 500 or \
                failure.response["Error"]["Code"] == "RequestTimeTooSkewed", f"{verb}: {failure}"
            self.fail(f"{verb}: {failure}")
        except (BotoCoreError, HTTPError, OSError) as failure:
            self.fail(f"{verb}: {failure}")
        else:
            self.counts[verb] += 1
            return True
        return False

    def _change(self, verb: str, key: str, outcome: str | None, call: Callable[[Any], object]) -> None:
        former = self.ledger.get(key, {None})
        self.ledger[key] = {outcome} if self._attempt(verb, call) else former | {outcome}

    def _put(self, key: str) -> None:
        contents = self.rng.randbytes(self.rng.randrange(self.rng.choice([100, 16 * KIB, 16 * KIB, MIB])))
        self._change("put", key, digest(contents), lambda s3: s3.put_object(Bucket=BUCKET, Key=key, Body=contents))

    def _upload(self, key: str) -> None:
        contents = self.rng.randbytes(PART + self.rng.randrange(1, MIB))

        def in_parts(s3: Any) -> None:
            name = {"Bucket": BUCKET, "Key": key}
            name["UploadId"] = s3.create_multipart_upload(**name)["UploadId"]
            parts = [{"PartNumber": number,
                      "ETag": s3.upload_part(**name, PartNumber=number, Body=io.BytesIO(part))["ETag"]}
                     for number, part in enumerate([contents[:PART], contents[PART:]], 1)]
            s3.complete_multipart_upload(**name, MultipartUpload={"Parts": parts})
        self._change("upload", key, digest(contents), in_parts)

    def _copy(self, source: str, key: str) -> None:
        outcome, = self.ledger[source]
        self._change("copy", key, outcome,
                     lambda s3: s3.copy_object(Bucket=BUCKET, Key=key, CopySource={"Bucket": BUCKET, "Key": source}))

    def _check_object(self, s3: Any, key: str) -> None:
        try:
            found = digest(s3.get_object(Bucket=BUCKET, Key=key)["Body"].read())
        except s3.exceptions.NoSuchKey:
            found = None
        assert found in self.ledger[key], f"{key} is {found}, and not among {self.ledger[key]}"

    def _check_keys(self, listed: set[str]) -> None:
        sure = {key for key, allowed in self.ledger.items() if None not in allowed}
        possible = {key for key, allowed in self.ledger.items() if allowed != {None}}
        assert sure <= listed <= possible, f"missing {sure - listed}, and too many {listed - possible}"

    def _check_listing(self, s3: Any) -> None:
        pages = s3.get_paginator("list_objects_v2").paginate(Bucket=BUCKET)
        self._check_keys({entry["Key"] for page in pages for entry in page.get("Contents", [])})

    def step(self) -> float:
        present = [key for key, allowed in self.ledger.items() if len(allowed) == 1 and None not in allowed]
        fresh, old = f"{len(self.ledger) % 7}/{len(self.ledger)}", self.rng.choice(present or [""])
        chance = self.rng.random()
        if not present or chance < 0.3:
            self._put(old if present and self.rng.random() < 0.5 else fresh)
        elif chance < 0.32:
            self._upload(self.rng.choice([old, fresh]))
        elif chance < 0.37:
            self._copy(old, fresh)
        elif chance < (0.6 if len(present) > KEPT else 0.42):
            self._change("delete", old, None, lambda s3: s3.delete_object(Bucket=BUCKET, Key=old))
        elif chance < 0.9:
            key = self.rng.choice([old, old, self.rng.choice(list(self.ledger))])
            self._attempt("get", lambda s3: self._check_object(s3, key))
        else:
            self._attempt("list", self._check_listing)
        return 4 if self.rng.random() < 0.01 else 0.1

    def check_all(self) -> None:
        """On a cluster that is whole, where nothing may fail."""
        for gateway in self.gateways:
            self._check_listing(gateway)
        for key in self.ledger:
            self._check_object(self.rng.choice(self.gateways), key)

    def check_at(self, s3: Any) -> None:
        self._check_listing(s3)
        for key in self.ledger:
            self._check_object(s3, key)

    def check_rescued(self, top: Path) -> None:
        found = {str(path.relative_to(top)): digest(path.read_bytes()) for path in top.rglob("*") if path.is_file()}
        self._check_keys(set(found))
        assert not (wrong := [key for key in found if found[key] not in self.ledger[key]]), wrong
