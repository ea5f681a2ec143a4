import gc
import os

# Two test workers share two cores; set before NumPy and PyTorch load.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"):
    os.environ.setdefault(variable, "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """JAX's tests go last, so that its threads, which importing gymnax starts, idle at a fork."""
    items.sort(key=lambda item: "jax" in item.nodeid.lower())


def pytest_collection_finish():
    """Otherwise each full collection of garbage walks all of PyTorch, JAX and the tests."""
    gc.freeze()
