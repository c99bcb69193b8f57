"""The control socket's messages, and a client for it. Internal but for `Client`.

Imports only `errors`.
"""
