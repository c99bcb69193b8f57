"""What people write: files as they save them, quantities, and tables of keys. Internal.

Everything is checked and converted here, once. Imports only `errors` and `wire`.
"""
