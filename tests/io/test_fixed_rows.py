"""The rows of quant.sf are what Python's own formatting gives."""

import numpy as np
import pytest

from rnaquant._ext.row_text import LARGEST, format_rows
from rnaquant.io.matrix_table import fixed_rows

pytestmark = pytest.mark.kernel


def twin(names, columns, decimals):
    cells = [[f"{value:.{places}f}" for value in column] for column, places in zip(columns, decimals, strict=True)]
    return "".join("\t".join(row) + "\n" for row in zip(names, *cells, strict=True)).encode()


@pytest.mark.parametrize("places", range(10))
def test_rows_equal_their_twin_at_and_beside_ties(places):
    rng = np.random.default_rng(places)
    ties = (np.floor(10 ** rng.uniform(0, 14, 500)) + 0.5) / 10**places
    spread = 10 ** rng.uniform(-12, 15 - places, 500)
    edges = [0, 0.5, 0.0625, 5e-324, np.nextafter(LARGEST / 10**places, 0)]
    values = np.concatenate([ties, np.nextafter(ties, 0), np.nextafter(ties, np.inf), spread, edges])
    names, columns = rng.choice(["", "a", "März"], len(values)).tolist(), np.array([values, values[::-1] % 100])
    sizes = np.array([len(name.encode()) for name in names])
    found = format_rows("".join(names).encode(), sizes, columns, (places, 3))
    assert found.tobytes() == twin(names, columns, (places, 3))


@pytest.mark.parametrize("value", [-1.5, np.nan, np.inf, 1e300, 2.5])
def test_any_value_is_written(value):
    assert fixed_rows(["%s", 'b"'], [[1, value]], [3]) == twin(["%s", '"b"""'], [[1, value]], [3])
    assert fixed_rows([], [[]], [3]) == b""


@pytest.mark.parametrize(
    ("sizes", "decimals"), [([1, 2], [3]), ([3, -1], [3]), ([2], [3]), ([1, 1], [10]), ([1, 1], [])]
)
def test_parts_that_do_not_fit_are_refused(sizes, decimals):
    with pytest.raises(ValueError, match="do not fit"):
        format_rows(b"ab", np.array(sizes), np.ones((1, 2)), decimals)
