import pytest

from romhom import use_kernels


@pytest.fixture(params=["numpy", "compiled"])
def form(request):
    """Run a test on the plain replay, and on the compiled one."""
    previous = use_kernels(request.param)
    yield request.param
    use_kernels(previous)
