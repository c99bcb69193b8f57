"""The tests of IPv6's marks that depend most on the kernel's version."""

import pytest

from tests.kernel.test_ipv6_marks import (  # noqa: F401
    router,
    test_a_class_is_not_sent_back_over_a_point_to_point_link,
    test_a_split_route_sends_no_packet_back,
    test_later_fragments_follow_the_first_and_are_marked_like_it,
)

pytestmark = [pytest.mark.needs("nft"), pytest.mark.timeout(900)]
