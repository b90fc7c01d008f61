"""Runs that involve real processes: kills, clusters and an S3 server, all on loopback."""

import json
import os
import signal
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster

import tensorfill
from tensorfill.runs import export
from tensorfill.tiled.pools import _local_client

OPTIONS = {"method": "smooth", "tile": (16, 20, 5)}

KILLED_AT_60_PERCENT = f"""
import os, signal, sys, tensorfill
def progress(state):
    if state.fraction > 0.6:
        os.kill(os.getpid(), signal.SIGKILL)
tensorfill.complete_file(*sys.argv[1:], progress=progress, **{OPTIONS})
"""


@pytest.fixture
def expected(scene):
    return tensorfill.complete(scene.damaged, **OPTIONS).data


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


def test_a_killed_run_skips_its_finished_tiles(source, tmp_path, contents, solves):
    target = tmp_path / "out.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_60_PERCENT, source, target])
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(tensorfill.InputError, match="unfinished"):
        tensorfill.open(target)
    tensorfill.complete_file(source, target, **OPTIONS)
    assert 0 < len(solves) <= 5
    tensorfill.complete_file(source, tmp_path / "whole.zarr", **OPTIONS)
    assert contents(target) == contents(tmp_path / "whole.zarr")
    assert not list(tmp_path.glob(".*"))


def test_workers_listen_on_loopback_and_one_may_die(source, tmp_path, expected):
    me, listening = psutil.Process(), []
    others = set(me.children())

    def sockets(processes):
        return {c.laddr for p in processes for c in p.net_connections() if c.status == "LISTEN"}

    def kill_a_worker(state):
        if state.stage == "filling" and state.fraction > 0.3 and not listening:
            workers = [child for child in set(me.children()) - others if sockets([child])]
            assert len(workers) == 2
            listening.extend(sockets([me, *workers]) - before)
            workers[0].kill()

    before = sockets([me])
    target = tmp_path / "out.zarr"
    tensorfill.complete_file(source, target, workers=2, progress=kill_a_worker, **OPTIONS)
    assert {address.ip for address in listening} == {"127.0.0.1"}
    np.testing.assert_array_equal(zarr.open_array(target)[:], expected)


def test_the_lazy_graph_runs_on_the_users_client(cluster, scene, source, expected):
    with Client(cluster) as client:
        for data in (zarr.open_array(source), client.persist(da.from_array(scene.damaged, 25))):
            result = tensorfill.complete(data, **OPTIONS)
            np.testing.assert_array_equal(result.data.compute(), expected)


@pytest.mark.filterwarnings("ignore::tensorfill.FillWarning")
def test_a_wide_gap_in_a_persisted_array_is_filled_on_the_cluster(cluster):
    data = np.add.outer(np.arange(120.0), np.zeros(8))
    holed = np.where((data > 30) & (data < 90), np.nan, data)
    with Client(cluster) as client:
        persisted = client.persist(da.from_array(holed, 30) + 0)
        filled = tensorfill.complete(persisted, method="smooth", tile=(20, 8)).data.compute()
    on_threads = tensorfill.complete(da.from_array(holed), method="smooth", tile=(20, 8)).data
    np.testing.assert_array_equal(filled, on_threads.compute())
    assert np.abs(filled - data).max() < 4  # The mean of the surroundings is off by 29.


def test_files_are_written_through_a_scheduler(cluster, source, tmp_path, expected):
    address, image = cluster.scheduler_address, tensorfill.open(source)
    tasks = cluster.scheduler.n_tasks
    tensorfill.complete_file(source, tmp_path / "a.zarr", scheduler=address, **OPTIONS)
    assert cluster.scheduler.n_tasks > tasks
    lazy = tensorfill.complete(image.data, **OPTIONS).data
    export.write_arrays({tmp_path / "b.npy": lazy}, image, scheduler=address)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a.zarr")[:], expected)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), expected)
    with pytest.raises(tensorfill.InputError, match="not both"):
        tensorfill.complete_file(source, tmp_path / "c.zarr", scheduler=address, workers=2)


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """An empty bucket on a server of our own, which is all that the S3 client can reach."""
    import fsspec
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "absent"),
        "no_proxy": "127.0.0.1",
        "NO_PROXY": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    system = fsspec.filesystem("s3")
    system.mkdir("scans")
    yield system
    system.rm("scans", recursive=True)
    server.stop()


@pytest.mark.slow
def test_s3_serves_as_source_and_target_resumes_and_is_replaced_only_when_whole(bucket, scene):
    def stop(state):
        if state.fraction > 0.5:
            raise tensorfill.Cancelled

    def lease_from_another_machine(age):
        lease = {"host": "another-machine", "renewed": time.time() - age}
        bucket.pipe_file("scans/out.zarr.lock", json.dumps(lease).encode())

    source, target = "s3://scans/in.zarr", "s3://scans/out.zarr"
    options = {"method": "smooth", "tile": (24, 30, 5)}
    zarr.create_array(source, data=scene.damaged, chunks=(24, 30, 5))
    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete_file(source, target, progress=stop, **options)
    with pytest.raises(tensorfill.InputError, match="unfinished"):
        tensorfill.open(target)
    lease_from_another_machine(age=0)
    with pytest.raises(tensorfill.InputError, match="Another run"):
        tensorfill.complete_file(source, target, **options)
    lease_from_another_machine(age=3600)
    tensorfill.complete_file(source, target, **options)
    expected = tensorfill.complete(scene.damaged, **options).data
    np.testing.assert_array_equal(tensorfill.open(target).data, expected)
    assert not [key for key in bucket.find("scans") if "tensorfill" in key or "lock" in key]
    with pytest.raises(tensorfill.InputError, match="inside the source"):
        tensorfill.complete_file(source, f"{source}/out.zarr", **options)
    with pytest.raises(tensorfill.Cancelled):
        tensorfill.complete_file(
            scene.damaged * 2, target, overwrite=True, progress=stop, **options
        )
    np.testing.assert_array_equal(tensorfill.open(target).data, expected)
    tensorfill.complete_file(scene.damaged * 2, target, overwrite=True, **options)
    np.testing.assert_array_equal(tensorfill.open(target).data, expected * 2)
    assert {key.split("/")[1] for key in bucket.find("scans")} == {"in.zarr", "out.zarr"}


def test_our_own_workers_keep_the_memory_that_they_free(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    with _local_client(1) as client:
        assert client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result() is None
