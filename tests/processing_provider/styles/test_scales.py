import numpy as np
from hypothesis import given, strategies as st

from geoinv.processing_provider.styles.scales import DEPTH, Scale


def test_classes_have_round_edges():
    assert Scale(DEPTH, 0, 1700).class_edges(10) == [*range(0, 1700, 200), 1700]
    assert Scale(DEPTH, -0.3, 0.3).class_edges(6) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert Scale(DEPTH, 5, 500, "", True).class_edges(8) == [5, 10, 20, 50, 100, 200, 500]


values = st.lists(st.floats(-1e9, 1e9, width=32) | st.just(np.nan), max_size=5)


@given(values, st.booleans(), st.integers(2, 20))
def test_any_values_give_ascending_classes_with_a_colour_each(values, logarithmic, most):
    scale = Scale.spanning(values, DEPTH, logarithmic=logarithmic)
    edges = scale.class_edges(most)
    assert 3 <= len(edges) <= most + 1 and (np.diff(edges) > 0).all()
    assert len(scale.class_colours(edges)) == len(edges) - 1
