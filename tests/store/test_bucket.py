"""Stores in S3, against moto's server on loopback."""

import contextlib
import os
import subprocess
import time

import pytest

pytest.importorskip("moto", reason="needs the extra `dev`")

import boto3

import sweep
from scripts import faults
from scripts.loopback import BUCKET, SECRET, Cluster, s3_server
from sweep.store import s3
from sweep.store.folder import Folder
from tests.support import COMMAND, SMALL_GRID, SMALL_OPTIONS, environment

JOB = "run", "--generate", 9, "--capacity", "3,4", *SMALL_OPTIONS


@pytest.fixture(scope="module")
def running():
    with s3_server() as server:
        yield server


@pytest.fixture
def server(running):
    running.failing_share, running.failure = 0, ("503 Slow Down", "SlowDown")
    running.requests.clear()
    return running


@pytest.fixture
def url(server, tmp_path):
    return f"s3://{BUCKET}/{tmp_path.name}/a store"


def keys(url):
    pages = (
        boto3.Session()
        .client("s3")
        .get_paginator("list_objects_v2")
        .paginate(Bucket=BUCKET, Prefix=url.split("/", 3)[3])
    )
    return [item["Key"] for page in pages for item in page.get("Contents", ())]


@pytest.mark.parametrize("failing_share", [0, 0.04])
def test_every_command_gives_what_a_folder_gives(server, url, cli, tmp_path, failing_share):
    outputs = {}
    for out in "folder", url:
        server.failing_share = failing_share
        commands = [
            (*JOB, "--keep", "best:5", "--out", out, "--json"),
            ("run", "--out", out, "--json"),
            ("solve", out, "--capacity", 3, "--work", 1, "--out", out),
            ("report", out, "--format", "markdown"),
            ("export", out, "--capacity", 4),
            ("plot", out, "--capacity", 4, "--kind", "heatmap", "--out", "map.svg"),
            ("verify", out),
        ]
        results = [cli(*command) for command in commands]
        assert [result.status for result in results] == [0] * 7 and not any(SECRET in result.err for result in results)
        server.failing_share = 0
        outputs[out] = (
            [each.out for each in results if "Lower bound" not in each.out],
            (tmp_path / "map.svg").read_bytes(),
            faults._contents(out),
        )
    assert outputs[url] == outputs["folder"] and sorted(os.listdir()) == ["folder", "map.svg"]
    client = boto3.Session().client("s3")
    assert not any(SECRET.encode() in client.get_object(Bucket=BUCKET, Key=key)["Body"].read() for key in keys(url))


def test_a_killed_run_resumes_on_a_cluster_without_a_shared_disk(url, cli, tmp_path):
    job = [
        str(word) for word in ("run", "--generate", 300, "--capacity", "4,5,6,7", "--sample", 3000, "--backend", "cpu")
    ]
    job += ["--grow", "c(s,j) - a*c(0,j) + b*c(m,j) + noise(j)", "--weights", "0:1:0.1", "--span", "--plc", "best"]
    with subprocess.Popen(
        [*COMMAND, *job, "--workers", "1", "--out", url], env=environment(), stderr=subprocess.DEVNULL
    ) as process:
        while not any("/runs/" in key for key in keys(url)):
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    assert sweep.open_store(url).verify()
    with contextlib.closing(Cluster(tmp_path)) as cluster:
        cluster.add_workers(2)
        assert cli(*job, "--out", url, "--scheduler", cluster.address).status == 0
    assert cli(*job, "--out", "folder").status == 0 and faults._contents(url) == faults._contents("folder")
    assert (
        not boto3.Session()
        .client("s3")
        .list_multipart_uploads(Bucket=BUCKET, Prefix=url.split("/", 3)[3])
        .get("Uploads")
    )


def test_more_than_a_thousand_objects_take_few_requests(server, url, monkeypatch):
    monkeypatch.setattr("sweep.plan.stage._MOST_UNITS", 1)
    monkeypatch.setattr("sweep.plan.stage._PART_ROWS", 1)
    job = {
        "instances": sweep.generate(5),
        "capacity": 2,
        "grid": sweep.Grid(sample=1010, plc="off", criterion="negated"),
        "out": url,
        "keep": "costs",
    }
    (result,) = sweep.run(**job)
    assert len(keys(url)) > 1010 and server.requests.total() < 3.5 * 1010
    server.requests.clear()
    assert sweep.run(**job) == [result] and server.requests.total() < 40


def test_a_file_of_several_pieces(server, url, monkeypatch):
    monkeypatch.setattr(s3, "_PIECE_BYTES", 5 << 20)
    storage, content = Folder(url).storage, os.urandom(11 << 20)
    draft = storage.draft("runs/big")
    draft.write(content)
    staged = draft.finish()
    assert storage.list_files("runs") == {} and {"runs/big": storage.commit(staged)} == storage.list_files("runs")
    assert storage.open("runs/big").read() == content and storage.read("runs/big", 7, 9) == content[7:16]


def test_a_second_writer_is_noticed(url):
    with Folder(url).writing(), pytest.raises(sweep.InputError, match="another run"):
        sweep.run(sweep.generate(5), 2, grid=sweep.Grid(**SMALL_GRID), out=url)


def test_a_missing_bucket_and_bad_credentials(server, url, cli, monkeypatch):
    assert "there is no bucket 'absent'" in cli(*JOB, "--out", "s3://absent/x").err
    server.failing_share, server.failure = 1, ("403 Forbidden", "SignatureDoesNotMatch")
    status, _, errors = cli("report", url)
    assert status == 2 and "refused the credentials" in errors and SECRET not in errors
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
        monkeypatch.delenv(name)
    assert "found no S3 credentials" in cli("report", url).err


@pytest.mark.parametrize("in_bucket", [0, 1])
def test_a_few_faults_of_each_kind(server, tmp_path, in_bucket):
    with contextlib.closing(faults.Faults(tmp_path, in_bucket)) as maker:
        for kind, count in {"killed client": 3, "failed write": 6, "frozen worker": 1, "killed worker": 1}.items():
            assert maker.make(count, {kind: 1}, in_bucket)[0].total() == count
