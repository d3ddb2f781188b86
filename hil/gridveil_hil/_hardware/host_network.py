"""The network of a board that runs on CPython."""

import asyncio
import ssl


async def open_streams(host: str, port: int, ca_der: bytes | None) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """With a CA, trust that one alone, and verify chain and host name."""
    context = None
    if ca_der:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=ca_der)
    return await asyncio.open_connection(host, port, ssl=context)
