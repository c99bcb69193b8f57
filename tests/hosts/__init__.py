"""A differential test on real kernels: qospf beside FRR, on hosts that do other things too.

A seed describes a small network, which is built twice. The router positions under test are called
seats: one twin runs qospf there, and the reference twin runs FRR. Both twins get the same events,
and after each, real packets must show that

- best effort takes the same path in both twins (`differences` lists what is allowed), and
- every class and reserved flow arrives where best effort does, and obeys the same policy.

Odd seeds run IPv6. Every description is written in IPv4, and `Network.spelt` rewrites it on its way
to a twin.
"""
