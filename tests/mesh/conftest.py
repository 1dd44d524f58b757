import pytest

from tests.mesh.meshes import by_filter, by_matrix, by_solver


@pytest.fixture(params=[by_filter, by_matrix, by_solver])
def carry(request):
    """carry(target, source, scalars, **options): the filter, and Transfer in both its forms."""
    return request.param
