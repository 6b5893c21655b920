"""An erasure on stores that keep what they are told to delete."""

import json
import logging
import shutil
import threading

import boto3
import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import ThreadedFTPServer

from flows.study import run_study
from tasks.ops.runtime.services import LOOPBACK
from tasks.ops.tracking.connection import connect
from tests.clinic import visits, write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("prefect_api", "short_search", "no_report", "no_child_runs"),
]
FORGET = ("forget", "clinic", "--id", "P00000", "--yes", "--json")


def train_with_them_and_without(folder, artifacts):
    connect().create_experiment("clinic", artifacts)
    run_study(write_study(folder, visits(400)))
    run_study(write_study(folder, visits(400)[1:]))


def test_a_denied_delete_and_a_versioned_bucket_are_named(s3, bp, tmp_path):
    s3, bucket = boto3.client("s3"), {"Bucket": "stages"}
    s3.put_bucket_versioning(**bucket, VersioningConfiguration={"Status": "Enabled"})
    train_with_them_and_without(tmp_path, "s3://stages/runs")
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
    policy = {"Statement": [denial | {"Resource": "arn:aws:s3:::stages/*"}]}
    s3.put_bucket_policy(**bucket, Policy=json.dumps(policy))
    denied = bp(*FORGET, code=1).json
    assert not denied["deleted"]
    assert "files are still there" in denied["error"] and "s3://stages/runs/" in denied["error"]

    s3.delete_bucket_policy(**bucket)
    places = [
        sentence.split(" keeps earlier")[0] for sentence in bp(*FORGET, code=1).json["remaining"]
    ]
    assert places == ["s3://stages/runs", "s3://stages/bp"]
    for page in s3.get_paginator("list_object_versions").paginate(**bucket):
        for old in (one for one in page["Versions"] if not one["IsLatest"]):
            s3.delete_object(**bucket, Key=old["Key"], VersionId=old["VersionId"])
    assert bp(*FORGET).json["deleted"]


@pytest.fixture
def ftp(tmp_path):
    (root := tmp_path / "ftp").mkdir()
    logging.getLogger("pyftpdlib").setLevel(logging.ERROR)
    handler = type("Handler", (FTPHandler,), {"authorizer": DummyAuthorizer()})
    handler.authorizer.add_user("team", "word", str(root), perm="elradfmw")
    server = ThreadedFTPServer((LOOPBACK, 0), handler)
    threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
    yield f"ftp://team:word@{LOOPBACK}:{server.address[1]}", root
    server.close_all()


def test_a_store_that_cannot_delete_is_named_until_it_is_emptied_by_hand(ftp, bp, tmp_path):
    url, root = ftp
    train_with_them_and_without(tmp_path, f"{url}/runs")
    for _ in range(2):
        refused = bp(*FORGET, code=1).json
    assert "MLflow cannot delete" in refused["error"] and "word" not in refused["error"]
    assert (
        "MLflow cannot delete" in bp("prune", "--runs", "--older-than", 0, "--yes", code=1).stderr
    )
    for folder in refused["remaining"][0].partition("again: ")[2].split(", "):
        shutil.rmtree(root / folder.split("/", 3)[3])
    assert bp(*FORGET).json["deleted"]
