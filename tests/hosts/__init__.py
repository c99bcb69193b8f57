"""A differential test on real kernels: qospf beside FRR, on hosts that do other things too.

A seed describes a small network, which is built twice. One twin has qospf in its seats, and the
reference twin has FRR there. Both get the same events, and after each, real packets must show that

- best effort takes the same path in both twins (`differences` lists what is allowed), and
- every class and reserved flow arrives where best effort does, and obeys the same policy.
"""
