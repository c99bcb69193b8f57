"""What people write: files as they save them, and tables of keys. Internal.

Everything is checked and converted here, once. Imports only `errors`, `units` and `wire`.
"""
