"""DiffServ code points and their names."""

BEST_EFFORT = 0
EF = 46
VOICE_ADMIT = 44
CS6 = 48
EXPEDITED = (EF, VOICE_ADMIT)  # They share the priority queue.

DSCP_BY_NAME = {
    "ef": EF,
    "voice-admit": VOICE_ADMIT,
    "le": 1,
    **{f"cs{n}": n << 3 for n in range(8)},
    **{f"af{group}{drop}": group << 3 | drop << 1 for group in range(1, 5) for drop in range(1, 4)},
}
DSCP_BY_NAME["default"] = BEST_EFFORT
_NAMES = {dscp: name for name, dscp in DSCP_BY_NAME.items()}


def dscp_name(dscp: int) -> str:
    return _NAMES.get(dscp, str(dscp))
