"""Tokens for SASL/OAUTHBEARER, by OAuth's client credentials grant (RFC 6749, section 4.4)."""

from __future__ import annotations

import time
from base64 import b64encode
from urllib.parse import quote_plus

import aiohttp
from aiokafka.abc import AbstractTokenProvider

_USED_SHARE = 0.8
"""Of a token's lifetime, so that none expires during a handshake."""


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Asks the identity provider again only when the token is getting old."""

    def __init__(self, url: str, client_id: str, secret: str, scope: str | None) -> None:
        self._url, self._login = (
            url,
            "Basic " + b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode(),
        )
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at = "", 0.0
        self.failure = ""
        """Why the last request gave no token. aiokafka reports only that it could not connect."""

    async def token(self) -> str:
        """Raises `ConnectionError` if there is none to be had."""
        if time.monotonic() >= self._renew_at:
            try:
                async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(15), raise_for_status=True) as session:
                    answer = await session.post(
                        self._url, data=self._form, headers={"Authorization": self._login}, allow_redirects=False
                    )
                    grant = await answer.json(content_type=None)
                self._token, self.failure = str(grant["access_token"]), ""
                self._renew_at = time.monotonic() + _USED_SHARE * float(grant.get("expires_in", 60))
            except (aiohttp.ClientError, TimeoutError, ValueError, LookupError, TypeError) as error:
                cause = f"it answers {error.status}" if isinstance(error, aiohttp.ClientResponseError) else repr(error)
                self.failure = f"no token from --kafka-token-url: {cause}"
                raise ConnectionError(self.failure) from None
        return self._token
