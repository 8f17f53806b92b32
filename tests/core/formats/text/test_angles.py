import pytest
from hypothesis import given, strategies as st

from geoinv.core.formats.text.angles import parse_angle, split_angle


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("-0:07:30", -0.125),
        ("34°30'36\"S", -34.51),
        ("W 34 30 36", -34.51),
        ("34,5° E", 34.5),
        ("34:29:60.00", 34.5),
        ("34 30.6N", 34.51),
        ("۳۴°۳۰′", 34.5),
        ("34d30m36s", 34.51),
        ("34d30m36S", -34.51),
        ("34S30.6", -34.51),
        ("34°30'.6", 34.51),
        ("34.30.36", 34.51),
        ("34Â°30'36'' West", -34.51),
        ("南纬34度30分36秒", -34.51),
        ("1e2", 100),
        ("34.5 O", None),
        ("34:75:00", None),
        ("34.5 30", None),
        ("N 34.5 S", None),
        ("2021-03-12", None),
        ("34 km", None),
        ("north", None),
    ],
)
def test_angles(text, degrees):
    assert parse_angle(text) == pytest.approx(degrees)


@given(st.text("0123456789.,-+ °'\":dmsNSWOЮ", max_size=16))
def test_any_text_is_an_angle_or_none(text):
    found = split_angle(text)
    assert found is None or abs(found[0]) < float("inf")
