import pytest


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Have every worker begin with the tests that compile all variants, so that the others find theirs in the cache.

    A worker is first given one of as many equal runs of the list as there are workers.
    """
    first = [
        item for item in items if "share" in getattr(item, "fixturenames", ()) and item.path.stem == "test_kernels"
    ]
    ordered = [item for item in items if item not in first]
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    for worker in range(workers):
        start = worker * len(items) // workers
        ordered[start:start] = first[worker::workers]
    items[:] = ordered
