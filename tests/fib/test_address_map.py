from hypothesis import given
from hypothesis import strategies as st

from qospf.fib.adaptive.address_map import flat_ranges
from qospf.wire.address import Prefix

prefixes = st.builds(Prefix.holding, st.integers(0, 63), st.sampled_from([0, *range(26, 33)]))


@given(st.dictionaries(prefixes, st.sampled_from(["a", "b", None])))
def test_each_address_is_in_one_range_at_most_and_has_its_longest_prefixs_value(values):
    ranges = flat_ranges(values)
    for address in (*range(70), 2**32 - 1):
        longest = next((values[p] for p in Prefix(address, 32).covering() if p in values), None)
        found = [value for first, last, value in ranges if first <= address <= last]
        assert found == [longest] * bool(longest)
