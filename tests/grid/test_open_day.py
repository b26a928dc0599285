"""A day that is held on a cluster: lost workers, changed files and what the cluster keeps."""

import shutil

import pytest
from distributed import Client, LocalCluster

import stressgrid
from support import EXAMPLES, edit, wait_for

QUESTION = {"shocks": {"INDEX": -25}, "trades": {("A1", "INDEX-JUN"): 50}}


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def tasks_on(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def lose_the_worker(client):
    client.restart_workers(list(client.nthreads()))


def test_a_lost_worker_costs_no_answer_and_a_changed_file_gives_no_wrong_one(client, tmp_path):
    folder = shutil.copytree(EXAMPLES / "default-test", tmp_path / "day")
    expected = stressgrid.whatif(folder, **QUESTION).summary["verdict"]
    with stressgrid.load(folder, client=client) as day:
        lose_the_worker(client)
        assert day.whatif(**QUESTION).summary["verdict"] == expected
        edit(folder / "positions.csv", "A1,INDEX-JUN,100", "A1,INDEX-JUN,1")
        assert day.whatif(**QUESTION).summary["verdict"] == expected
        lose_the_worker(client)
        with pytest.raises(stressgrid.RunError, match=r"positions\.csv changed"):
            day.whatif(**QUESTION)


def test_questions_leave_nothing_on_the_cluster_and_closing_frees_the_day(client):
    wait_for(lambda: tasks_on(client) == 0, seconds=20)
    day = stressgrid.load(EXAMPLES / "default-test", client=client)
    day.whatif(**QUESTION)
    day.whatif(trades=QUESTION["trades"])
    held = tasks_on(client)
    for _ in range(3):
        day.whatif(**QUESTION)
        day.whatif(trades=QUESTION["trades"])
    wait_for(lambda: tasks_on(client) <= held, seconds=20)
    day.close()
    wait_for(lambda: tasks_on(client) == 0, seconds=20)
