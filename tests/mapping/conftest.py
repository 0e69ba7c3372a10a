import pytest


@pytest.fixture(params=["vector", "portable"], scope="module")
def either_build(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RNAQUANT_PORTABLE", str(int(request.param == "portable")))
        yield
