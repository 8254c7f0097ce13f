"""Filo's HTTP routes, on a server or a deployed API."""

import http.client
import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode, urljoin, urlsplit

ARROW = "application/vnd.apache.arrow.stream"
JSON = "application/json"
ATTEMPTS = 6
SILENCE_SECONDS = 960


class FiloError(Exception):
    """A refusal or failure, with Filo's code for it."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def _refusal(response: http.client.HTTPResponse) -> FiloError:
    text = response.read().decode(errors="replace")
    try:
        problem = json.loads(text)
        return FiloError(problem["code"], problem["detail"])
    except (ValueError, KeyError, TypeError):
        passing = response.status == 429 or response.status >= 500
        return FiloError("unavailable" if passing else "invalid", f"HTTP {response.status}: {text[:300]}")


@dataclass(frozen=True)
class Client:
    url: str
    token: str | None = field(repr=False)
    signing_region: str | None

    @property
    def region(self) -> str | None:
        """Requests to a deployed API are signed for its region, which its URL tells."""
        found = re.search(r"\.execute-api\.([a-z0-9-]+)\.", urlsplit(self.url).netloc)
        return self.signing_region or (found[1] if found else None)

    def send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> http.client.HTTPResponse:
        """Every call that this package makes is safe to repeat, so passing faults are."""
        url = f"{self.url.rstrip('/')}{path}?{urlencode(query or {}, quote_via=quote)}".rstrip("?")
        attempt = 0
        while True:
            try:
                return self._follow(url, self._exchange(method, url, body, {"accept": JSON, **(headers or {})}))
            except (OSError, http.client.HTTPException) as error:
                fault = FiloError("unavailable", f"no answer from Filo at {urlsplit(self.url).netloc}: {error}")
            except FiloError as error:
                fault = error
            attempt += 1
            if fault.code not in ("busy", "unavailable") or attempt == ATTEMPTS:
                raise fault
            time.sleep(0.1 * 2**attempt)

    def json(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: object = None,
        headers: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        sent = None if body is None else json.dumps(body).encode()
        with self.send(method, path, query, sent, {"content-type": JSON, **(headers or {})}) as response:
            answer: dict[str, Any] = json.load(response)
            return answer

    def _follow(self, url: str, response: http.client.HTTPResponse) -> http.client.HTTPResponse:
        """A deployed API answers long work with a job to poll, and a large result with a link."""
        while response.status in (202, 303) and (location := response.getheader("location")):
            is_job = response.status == 202
            response.close()
            url = urljoin(url, location)
            time.sleep(0.2 if is_job else 0)
            is_ours = is_job and urlsplit(url).netloc == urlsplit(self.url).netloc
            response = self._exchange("GET", url, None, {}, with_credentials=is_ours)
        if response.status != 200:
            raise _refusal(response)
        return response

    def _exchange(
        self, method: str, url: str, body: bytes | None, headers: dict[str, str], with_credentials: bool = True
    ) -> http.client.HTTPResponse:
        if with_credentials and self.region:
            headers = self._signed(method, url, body, headers)
        elif with_credentials and self.token:
            headers = {**headers, "authorization": f"Bearer {self.token}"}
        parts = urlsplit(url)
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        connection = kind(parts.netloc, timeout=SILENCE_SECONDS)
        target = f"{parts.path}?{parts.query}" if parts.query else parts.path
        connection.request(method, target, body, {**headers, "connection": "close"})
        return connection.getresponse()

    def _signed(self, method: str, url: str, body: bytes | None, headers: dict[str, str]) -> dict[str, str]:
        try:
            from botocore.auth import SigV4Auth
            from botocore.awsrequest import AWSRequest
            from botocore.session import Session
        except ImportError:
            raise FiloError("invalid", "a deployed API needs botocore; install filodb-spark[aws]") from None
        request = AWSRequest(method, url, headers, body)
        SigV4Auth(Session().get_credentials(), "execute-api", self.region).add_auth(request)
        return dict(request.headers)
