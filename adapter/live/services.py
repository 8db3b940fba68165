"""What the clients of web services share: a server's address, and replies of a known shape."""

from typing import Any, TypeVar
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ..core.errors import InputError
from ..formats.http import TransferError, is_local

T = TypeVar("T")


class Reply(BaseModel):
    """The keys of a service's JSON that we use. Its other keys are passed over."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


def read_reply(kind: type[T], content: bytes) -> T:
    """Return JSON as this type, or raise `TransferError`. The content is never quoted."""
    try:
        return TypeAdapter(kind).validate_json(content)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise TransferError(f"its reply is not the JSON expected{f' at {place}' * bool(place)}") from None


def server_root(url: Any, option: str, api_path: str) -> str:
    """Return the root of a service's API, whether or not the URL ends in its path.

    Examples
    --------
    >>> server_root("https://example.org/", "--server", "/api")
    'https://example.org/api'
    """
    # The messages do not repeat the URL, which may hold a secret.
    url = str(url).strip()
    if any(mark in url for mark in "@?#\\"):
        raise InputError(f"{option} takes the server's bare address, with no login and no query.")
    try:
        scheme, host = urlsplit(url).scheme, urlsplit(url).hostname
    except ValueError:
        scheme = host = ""
    if not host or not (scheme == "https" or (scheme == "http" and is_local(host))):
        raise InputError(f"{option} must be an https:// URL. Plain http is for this computer only.")
    return url.rstrip("/").removesuffix(api_path) + api_path
