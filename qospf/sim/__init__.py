"""Many `Router`s on virtual time. Internal.

May import `topology`, and `protocol` and what lies below it. A seed decides a whole run.
"""
