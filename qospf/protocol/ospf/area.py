"""An OSPF area (RFC 2328 section 6). Each of its interfaces refers to it."""

from qospf.lsdb.database import Database
from qospf.protocol.settings import AreaType
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_NSSA, LsaType, LsaTypeV3
from qospf.wire.lsa_kinds import Scope, scope_of

_OPTIONS = {AreaType.NORMAL: OPTION_EXTERNAL, AreaType.STUB: 0, AreaType.NSSA: OPTION_NSSA}
_OF_AN_NSSA = frozenset({LsaType.NSSA, LsaTypeV3.NSSA})


class Area:
    def __init__(self, area_id: int, kind: AreaType, as_database: Database) -> None:
        self.id, self.type, self.options = area_id, kind, _OPTIONS[kind]
        self.database = Database(as_database.family)
        self.by_scope: dict[Scope | None, Database] = {Scope.AREA: self.database}
        if kind is AreaType.NORMAL:
            self.by_scope[Scope.AS] = as_database
        self.databases = tuple(self.by_scope.values())

    def floods(self, lsa_type: int) -> bool:
        if lsa_type in _OF_AN_NSSA:
            return self.type is AreaType.NSSA
        return (scope := scope_of(lsa_type)) in self.by_scope or scope is Scope.LINK
