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


class MendedBroker(Broker):  # type: ignore[misc]
    """amqtt sends a new client the retained messages of everyone's subscriptions, and waits for each PUBACK.

    If another client subscribes meanwhile, or a PUBACK takes 5 s, the first is left connected but never served.
    """

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            sending = super()._publish_retained_messages_for_subscription(subscription, session)
            self._tasks_queue.append(asyncio.create_task(sending))


async def _serve(port: int) -> None:
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    await MendedBroker({"listeners": listeners, "plugins": {"gridveil_hil._amqtt.AdmitAll": {}}}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    asyncio.run(_serve(int(sys.argv[1])))
