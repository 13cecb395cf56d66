"""One parser reads every number that people type."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tweekmc.text.numbers import number_in


@pytest.mark.parametrize(
    ("cell", "plain", "with_commas_for_thousands"),
    [
        ("1,200", 1.2, 1200),
        ("100,000", 100, 100_000),
        ("1,5", 1.5, 1.5),
        ("0,250", 0.25, 0.25),
        ("1.200", 1.2, 1.2),
        ("1,234,567.5", 1_234_567.5, 1_234_567.5),
        ("−4\xa0500", -4500, -4500),
        ("1.5D3", 1500, 1500),
        ("twelve", None, None),
    ],
)
def test_a_comma_marks_decimals_unless_it_is_known_to_mark_thousands(cell, plain, with_commas_for_thousands):
    assert (number_in(cell), number_in(cell, thousands=",")) == (plain, with_commas_for_thousands)


@given(st.integers(-(10**12), 10**12))
def test_a_number_reads_back_as_a_report_prints_it(number):
    assert number_in(f"{number:,}", thousands=",") == number
