from random import Random

import pytest

from qospf.fib.routes import prefix_array
from qospf.fib.routes.prefix_array import TAG_BITS, PrefixArray, key_of
from qospf.wire.address import IPV4, IPV6, Prefix


def any_prefix(random, family):
    if family is IPV6:
        address = random.choice([0, 0x2001 << 112, 2**128 - 256]) + random.randrange(256)
        length = random.choice([0, 16, 64, 120, 122, 126, 128])
        return Prefix.holding(family.default_route.address + address, length)
    address = random.choice([0, 10 << 24, 0xFFFFFF00]) + random.randrange(256)
    return Prefix.holding(address, random.choice([0, 8, 24, 26, 30, 32]))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("family", [IPV4, IPV6])
def test_it_agrees_with_a_dict(seed, family, monkeypatch):
    monkeypatch.setattr(prefix_array, "_LARGEST_CHUNK", 4)
    random, array, model = Random(seed), PrefixArray(), {}
    for step in range(1000):
        prefix, scope = any_prefix(random, family), any_prefix(random, family)
        if random.random() < (0.7 if step < 600 else 0.1):
            model[prefix] = random.choice([0, 1, 2**TAG_BITS - 1])
            array.put(key_of(prefix), model[prefix])
        else:
            prefix = random.choice([prefix, *model])
            model.pop(prefix, None)
            array.discard(key_of(prefix))
        assert (len(array), array.tag_of(key_of(scope))) == (len(model), model.get(scope))
        assert list(array.starting_at(scope)) == sorted(p for p in model if p >= scope)
        inside = [each for part in array.slices_within(scope, 3) for each in part]
        assert inside == sorted(filter(scope.contains, model))
        others = {any_prefix(random, family) for _ in range(random.choice([2, 40]))}
        assert array.among(others) == others & model.keys()


def test_slices_go_on_from_their_place_whatever_is_deleted_between_them():
    array, seen = PrefixArray(), []
    prefixes = [Prefix(n << 8, 24) for n in range(5000)]
    for prefix in prefixes:
        array.put(key_of(prefix))
    for part in array.slices_within(Prefix(0, 0), 700):
        seen += part
        for prefix in part:
            array.discard(key_of(prefix))
    assert (seen, len(array)) == (prefixes, 0)
