"""Executors that the tests share, since starting their processes takes seconds."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from cases.benchmarks.solvers import local_cluster
from surrel.evaluation.parallel.executors import open_executor


@pytest.fixture(scope="session")
def workers():
    with open_executor(workers=2) as executor:
        yield executor


@pytest.fixture(scope="session")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="session")
def dask():
    pytest.importorskip("distributed")
    with local_cluster() as address, open_executor(scheduler=address) as executor:
        yield executor


@pytest.fixture(params=["workers", "processes", "dask"])
def executor(request):
    return request.getfixturevalue(request.param)
