"""Without keys, the service may listen on loopback alone."""

from contextlib import closing
from functools import lru_cache
from ipaddress import IPv6Address, ip_address

from cellcache.errors import InputError
from cellcache.service.access.keys import list_keys
from cellcache.service.db.database import Database
from cellcache.settings import Settings

HOW_TO_GET_A_KEY = "run `cellcache keys create NAME`, or set CELLCACHE_API_KEYS"


def check_address(settings: Settings, address: str) -> None:
    """Refuse to listen on `address` if other machines could reach it, and there is no key."""
    if settings.api_keys or is_loopback(address):
        return
    with closing(Database(settings)) as database, database.transaction() as session:
        if not list_keys(session):
            reason = f"{address} is open to other machines, so it needs an API key"
            raise InputError("--host", f"{reason}: {HOW_TO_GET_A_KEY}")


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host.removesuffix(".") == "localhost"
    return ((isinstance(address, IPv6Address) and address.ipv4_mapped) or address).is_loopback
