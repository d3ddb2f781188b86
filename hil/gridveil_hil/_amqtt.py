"""The embedded broker's process: `python -m gridveil_hil._amqtt PORT`."""

import asyncio
import logging
import sys

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session


class AdmitAll(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own `allow_anonymous` would also turn persistent sessions off."""

    async def authenticate(self, *, session: Session) -> bool:
        return True


async def _serve(port: int) -> None:
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    await Broker({"listeners": listeners, "plugins": {"gridveil_hil._amqtt.AdmitAll": {}}}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(_serve(int(sys.argv[1])))
