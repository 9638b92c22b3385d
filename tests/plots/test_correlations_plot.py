import matplotlib.pyplot as plt
import numpy as np
import pytest

import cpcbook as cb


@pytest.mark.parametrize(("k", "p"), [(2, 2), (9, 4), (2, 30), (9, 45)])
def test_the_one_correlation_that_differs_is_marked_and_comes_first(k, p):
    matrices = np.array([np.eye(p)] * k)
    matrices[0, 0, -1] = matrices[0, -1, 0] = 0.8
    names = [f"a_long_name_{j}_with_a_common_ending" for j in range(p)]
    groups = cb.Groups.from_covariances(2 * matrices, [100] * k, variables=names)
    triangle, pairs = cb.plots.correlations(cb.compare_correlations(groups))
    shown = min(p, 40)
    assert triangle.collections[0].get_offsets().tolist() == [[0, shown - 2]]
    assert triangle.images[0].get_array()[-1, 0] == pytest.approx(0.8)
    assert (f"40 of {p} variables" in triangle.get_title()) == (p > 40)
    labels = [label.get_text() for label in pairs.get_yticklabels()]
    assert len(set(labels)) == len(labels) == min(12, p * (p - 1) // 2)
    assert [label for label in labels if label.endswith("●")] == labels[:1]
    assert [line.get_xdata()[0] for line in pairs.lines] == pytest.approx([0.8] + [0] * (k - 1))
    plt.close(pairs.figure)
