"""What the configurations of FRR and BIRD nodes have in common. The only text that they copy from
the user's file is a node's own lines and the authentication keys."""

import re

from qospf.errors import InputError
from qospf.protocol.settings import BfdSettings, InterfaceSettings, RouterSettings
from qospf.wire.authentication import Key


def links_of(settings: RouterSettings) -> list[InterfaceSettings]:
    """The interfaces other than the loopback on which the settings' family runs."""
    running = (each for each in settings.interfaces if settings.runs(settings.family, each))
    return [each for each in running if each.pattern != "lo"]


def bfd_of(settings: RouterSettings) -> BfdSettings | None:
    return next((each.bfd for each in settings.interfaces if each.bfd.enabled), None)


def checked_secret(key: Key) -> str:
    if not re.fullmatch(r"[\w.,+=@/-]+", key.secret, re.ASCII):
        raise InputError(
            "in a lab with FRR or BIRD, authentication keys may have only letters, "
            "digits and .,+=@/-_"
        )
    return key.secret


def milliseconds(bfd: BfdSettings) -> int:
    return round(bfd.interval_s * 1000)
