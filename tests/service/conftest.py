from tests.support.service import store

__all__ = ["store"]
