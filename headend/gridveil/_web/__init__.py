"""The page, the read-only API, /healthz and /metrics. All come from the store, so one server shows a whole cluster."""

from gridveil._web.server import read_token, serving

__all__ = ["read_token", "serving"]
