from pdmcar._resolve.resolving import Resolved, Resolver, needs_rows  # (shim)

Prepared = Resolved
Preparation = Resolver
__all__ = ["Preparation", "Prepared", "needs_rows"]
