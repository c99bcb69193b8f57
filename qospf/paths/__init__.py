"""The graph type and every path algorithm, as pure functions. Internal.

A result depends on the graph alone: weights are integers, and ties go to the edge that sorts
first. Imports nothing else of qospf, does no I/O and reads no clock.
"""
