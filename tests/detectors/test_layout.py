import numpy as np

from heartwire.detectors.layout import layout, names_of


def test_a_value_written_under_a_name_lands_at_that_names_place():
    record = layout("a b", inner=layout("c", deeper="d e"), last=["f"])
    vector = np.zeros(6, np.float32)
    vector.view(record)["inner"]["deeper"]["e"] = 7

    assert names_of(record) == ("a", "b", "inner.c", "inner.deeper.d", "inner.deeper.e", "last.f")
    assert vector.tolist() == [0, 0, 0, 0, 7, 0]
