"""One `Router` driven on uvloop: its sockets, its timer and the kernel. Internal.

Whatever is imported here is paid for by every router in memory, so nothing heavy is.
May import `config`, `control`, `fib`, `protocol` and what lies below them.
"""
