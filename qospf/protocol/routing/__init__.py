"""From the databases to the tables of best effort and of each class. Internal.

`computation.Routing` decides when to read the databases into a `Snapshot`, and puts the tables
together. `Redistribution` and `Exemptions` hand down to the speaker what follows from them and
from the host's own routes.
"""
