"""Stores in S3, against moto's server on loopback."""

import contextlib
import os
import pickle
import subprocess
import time

import pytest

pytest.importorskip("moto", reason="needs the extra `dev`")

import boto3

import sweep
from scripts import faults
from scripts.loopback import BUCKET, SECRET, Cluster, s3_server
from sweep.store import lease, s3
from sweep.store.folder import Folder
from tests.support import COMMAND, SMALL_GRID, SMALL_OPTIONS, environment, in_own_process

JOB = "run", "--generate", 9, "--capacity", "3,4", *SMALL_OPTIONS


@pytest.fixture(scope="module")
def running():
    with s3_server() as server:
        yield server


@pytest.fixture
def server(running):
    running.failing_share, running.failure = 0, ("503 Slow Down", "SlowDown")
    running.requests.clear()
    running.interfere = lambda *_: None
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
def test_every_command_gives_what_a_folder_gives(server, url, cli, tmp_path, monkeypatch, failing_share):
    monkeypatch.setattr("sweep.running.task.Crew.busy_since", lambda *_: 1.0)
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
        str(word) for word in ("run", "--generate", 300, "--capacity", "4,5,6,7", "--sample", 1000, "--backend", "cpu")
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


def test_many_objects_take_few_requests_and_several_pages(server, url, monkeypatch):
    def small_pages(request, _):
        request["QUERY_STRING"] += "&max-keys=20" * ("list-type" in request["QUERY_STRING"])

    monkeypatch.setattr("sweep.plan.stage._MOST_UNITS", 1)
    monkeypatch.setattr("sweep.plan.stage._PART_ROWS", 1)
    job = {"instances": sweep.generate(5), "capacity": 2, "grid": sweep.Grid(sample=50, plc="off", criterion="negated")}
    server.interfere = small_pages
    (result,) = sweep.run(**job, out=url)
    assert len(keys(url)) > 100 and server.requests.total() < 3.5 * 100
    server.requests.clear()
    assert sweep.run(**job, out=url) == [result] and 6 <= server.requests["LIST"] < server.requests.total() < 40


SMALL_JOB = {"instances": sweep.generate(5), "capacity": 2, "grid": sweep.Grid(sample=9)}


def test_a_lost_reply_to_completing_an_upload(server, url):
    completed = set()

    def lose_the_reply(request, let_through):
        if request["REQUEST_METHOD"] == "POST" and "uploadId" in (query := request["QUERY_STRING"]):
            if query in completed:
                return "404 Not Found", "NoSuchUpload"
            completed.add(query)
            return let_through() and ("404 Not Found", "NoSuchUpload")

    server.interfere = lose_the_reply
    assert sweep.run(**SMALL_JOB, out=url)[0].complete and completed and not sweep.open_store(url).verify()


def test_a_server_without_conditional_writes(server, url, caplog):
    conditions, refusal = {"HTTP_IF_NONE_MATCH", "HTTP_IF_MATCH"}, ("501 Not Implemented", "NotImplemented")
    server.interfere = lambda request, _: refusal if conditions & request.keys() else None
    assert sweep.run(**SMALL_JOB, out=url)[0].complete and caplog.text.count("no conditional writes") == 1
    assert not any(key.endswith(lease.LEASE) for key in keys(url))
    test_a_second_writer_is_noticed(f"{url} of its own")


def test_a_renewal_that_arrives_late_does_not_end_the_successor(server, url):
    storage = Folder(url).storage

    def take_over_first(request, _):
        if "HTTP_IF_MATCH" in request:
            server.interfere = lambda *_: None
            storage.write(lease.LEASE, b"the successor's")

    with (own := lease.Lease(storage)).held():
        server.interfere = take_over_first
        with pytest.raises(sweep.SweepError, match="taken over"):
            own.confirm(afresh=True)
    assert storage.read(lease.LEASE) == b"the successor's"


def test_uploads_that_cannot_be_listed_get_a_note(server, url, caplog):
    server.interfere = lambda request, _: (
        ("403 Forbidden", "AccessDenied")
        if request["REQUEST_METHOD"] == "GET" and request["QUERY_STRING"].startswith("uploads")
        else None
    )
    assert sweep.run(**SMALL_JOB, out=url)[0].complete and caplog.text.count("are billed") == 1


def test_a_dataset_reads_with_the_credentials_of_the_moment(server, url, monkeypatch):
    (result,), signers = sweep.run(**SMALL_JOB, out=url), set()
    dataset = pickle.loads(pickle.dumps(sweep.open_store(url).dataset()))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "renewed")
    server.interfere = lambda request, _: signers.add(request["HTTP_AUTHORIZATION"].partition("=")[2].partition("/")[0])
    assert dataset.to_table().num_rows == result.rows and signers == {"renewed"}


def test_a_dataset_finds_a_bucket_in_another_region(server):
    import boto3

    boto3.client("s3", "eu-west-2").create_bucket(
        Bucket="far", CreateBucketConfiguration={"LocationConstraint": "eu-west-2"}
    )
    (result,), dataset = sweep.run(**SMALL_JOB, out="s3://far/a"), sweep.open_store("s3://far/a").dataset()
    assert dataset.filesystem.region == "eu-west-2" and dataset.count_rows() == result.rows


def test_a_report_fetches_each_instance_once(server, url, cli):
    assert cli("run", "--generate", 6, "--capacity", "2:6:1", "--sample", 9, "--out", url).status == 0
    paths = []
    server.interfere = lambda request, _: paths.append(request["PATH_INFO"])
    assert in_own_process("report", url, "--format", "markdown").returncode == 0
    assert sum("/instances/" in path for path in paths) == 1


def test_a_file_of_several_pieces(server, url, monkeypatch):
    monkeypatch.setattr(s3, "_PIECE_BYTES", 5 << 20)
    storage, content = Folder(url).storage, os.urandom(11 << 20)
    draft = storage.draft("runs/big")
    draft.write(content)
    staged = draft.finish("runs/big")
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
def test_a_few_faults(server, tmp_path, in_bucket):
    with contextlib.closing(faults.Faults(tmp_path, in_bucket)) as maker:
        for kind, count in (
            {"killed client": 2, "failed write": 4} | {("frozen worker", "killed worker")[in_bucket]: 1}
        ).items():
            assert maker.make(count, {kind: 1}, in_bucket, ("sweep",))[0].total() == count


@pytest.mark.parametrize("way", faults.WAYS[1:])
def test_a_few_faults_while_a_store_grows(server, tmp_path, way):
    with contextlib.closing(faults.Faults(tmp_path, 0)) as maker:
        assert maker.make(12, {"killed client": 1, "failed write": 4}, 0.2, (way,))[0].total() == 12


@pytest.mark.parametrize(("failure", "note"), [(("404 Not Found", "NoSuchUpload"), ""), (("400 Bad", "Odd"), "later")])
def test_one_failed_abort_does_not_stop_the_clearing(server, url, caplog, failure, note):
    """The first is the answer to a repeated request, whose first reply was lost."""
    storage, failures = Folder(url).storage, [failure]
    for name in "abc":
        storage.draft(None).finish(f"runs/{name}")

    def lose_a_reply(request, let_through):
        if request["REQUEST_METHOD"] == "DELETE" and failures:
            let_through()
            return failures.pop()
        return None

    server.interfere = lose_a_reply
    with storage.drafting():
        assert not any(page.get("Uploads") for page in storage._pages("list_multipart_uploads", ""))
    assert note in caplog.text and "allow" not in caplog.text and bool(note) == bool(caplog.text)


def test_shards_in_a_bucket_and_in_a_folder_are_combined(url, cli):
    for number, out in enumerate([f"{url}/shard", "shard"]):
        assert cli(*JOB, "--plc", "all", "--keep", "best:2", "--shard", f"{number}/2", "--out", out).status == 0
    for out in f"{url}/all", "all":
        assert cli("combine", f"{url}/shard", "shard", "--out", out).status == cli("verify", out).status == 0
