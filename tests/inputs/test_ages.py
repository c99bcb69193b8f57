"""Times as FRR prints them."""

import pytest

from qospf.units import format_age, parse_duration


@pytest.mark.parametrize(
    ("age_s", "text"), [(42, "42s"), (601, "10m01s"), (11232, "3h07m12s"), (190800, "2d05h00m")]
)
def test_they_are_printed_and_read_back(age_s, text):
    assert (format_age(age_s - 0.3), parse_duration(text)) == (text, age_s)


@pytest.mark.parametrize("text", ["10m", "1s10m", "10m01", "1h1h"])
def test_what_may_be_a_slip_is_refused(text):
    with pytest.raises(ValueError, match="not a time"):
        parse_duration(text)
