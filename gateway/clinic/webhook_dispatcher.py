"""Superseded by `gateway.services.deliveries`, and to go once nothing imports it."""

from gateway.services.webhooks import check_url as check_url


class WebhookDispatcher:
    def __init__(self, database: object) -> None:
        pass

    async def start_due(self, group: object) -> None:
        pass
