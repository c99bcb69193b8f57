"""Descriptions of networks: the model, the files that it comes from, and its addresses. Internal.

May import `config`, `inputs`, and `protocol` and what lies below it.
"""
