"""The tables that name brokers, and the checks on them that need no server."""

import re
from typing import Annotated, ClassVar
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Meta, field
from msgspec.structs import astuple

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.plan import (
    BrokerTable,
    Duration,
    Header,
    HeaderName,
    Secret,
    Text,
)
from queuewatch.stream.patterns import is_chosen

QUEUE = "{queue}"
ENTRY_POINTS = "queuewatch.brokers"
_HOST = re.compile(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(\d{1,5}))?", re.ASCII)
_HOSTS = re.compile(r"([^/?#]*//(?:[^/?#]*@)?)([^/?#]*)(.*)", re.DOTALL)
_SECRET_KEY = re.compile(r"password|passphrase|secret|key\.pem|jaas", re.IGNORECASE)

Region = Annotated[str, Meta(pattern=r"^[a-z]+(-[a-z]+)+-[0-9]+\Z")]


class Password(Secret):
    """Any text, where a token is one word."""


class BrokerUrl(Secret):
    """A broker's address, in parts. Errors never quote it, since it may hold a password."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        found = _HOSTS.match(text)
        before, self.hosts, after = found.groups() if found else (text, "", "")
        try:  # urlsplit refuses an IPv6 address in a list of hosts, so it is given only the first.
            parts = urlsplit(before + self.hosts.partition(",")[0] + after)
        except ValueError:
            raise InputError("this is not a URL: write SCHEME://HOST:PORT") from None
        if "@" in parts.path + parts.query or "#" in text or not text.isprintable():
            raise InputError("in a password or an option, write / ? # @ as %2F %3F %23 %40")
        self.scheme, self.path = parts.scheme, parts.path.strip("/")
        self.username = unquote(parts.username or "")
        self.options = dict(parse_qsl(parts.query, keep_blank_values=True))
        self.quoted_password = parts.password or ""
        self.password = unquote(self.quoted_password)

    @property
    def holds_a_secret(self) -> bool:
        return bool(self.password) or any(map(is_secret, self.options))


class ClientSetting(Secret):
    """A value that is passed on to a client library. `in_file` if it was written out there."""

    def __init__(self, text: str, *, in_file: bool = False) -> None:
        super().__init__(text)
        self.in_file = in_file


def is_secret(key: str) -> bool:
    """Whether a client's setting of this name must be kept out of the file and the log."""
    return bool(_SECRET_KEY.search(key))


class Broker(BrokerTable, frozen=True, kw_only=True):
    """A server that has queues. docs/sources.md explains the keys.

    Attributes:
        kind: The name of its table, of its adapter's module, and of its extra.
        client: The module that talks to it, and what to ask pip for.
        example: A URL for error messages.
        url_path, url_options: Patterns of the URL's path, and of the options that its client reads.
        several_hosts: Whether the URL may name several, with commas between them.
        patience: How many times `timeout` a poll may last, since it may be of many requests.
    """

    kind: ClassVar[str]
    schemes: ClassVar[tuple[str, ...]]
    client: ClassVar[tuple[str, str] | None] = None
    example: ClassVar[str]
    url_path: ClassVar[str] = ".*"
    url_options: ClassVar[str] = ""
    several_hosts: ClassVar[bool] = False
    patience: ClassVar[float] = 6

    url: BrokerUrl
    username: Text | None = None
    password: Password | None = None
    every: Duration = Duration(5)
    timeout: Duration = Duration(10)
    stream: Text | None = None
    match: tuple[Text, ...] = ("*",)
    ignore: tuple[Text, ...] = ()

    def __post_init__(self) -> None:
        url = self.url
        if url.scheme not in self.schemes or not self._has_address():
            raise InputError(f"expected a URL such as {self.example}")
        for option in url.options:
            if not re.fullmatch(self.url_options, option):
                raise InputError(f"the URL has an unknown option, {option[:40]!r}")
        if self.password and url.password:
            raise InputError("the URL already has a password")
        if self.stream and QUEUE not in self.stream:
            raise InputError(f'`stream` needs {QUEUE} in it, as in "eu/{QUEUE}"')

    def _has_address(self) -> bool:
        hosts = self.url.hosts.split(",") if self.several_hosts else [self.url.hosts]
        return all(map(_is_host, hosts)) and bool(re.fullmatch(self.url_path, self.url.path))

    def requirements(self) -> list[tuple[str, str, str]]:
        """Each module that it needs, with what to ask pip for and the extra that does so."""
        return [(*self.client, self.kind)] if self.client else []

    @property
    def interval(self) -> float:
        """Seconds between polls."""
        return self.every

    @property
    def template(self) -> str:
        """A stream's name, with a place for its queue's."""
        return self.stream or f"{self.kind}/{QUEUE}"

    def stream_of(self, queue: str) -> str:
        return self.template.replace(QUEUE, queue)

    def wants(self, queue: str) -> bool:
        """Whether `match` and `ignore`, which are patterns of streams' names, let it be watched."""
        return is_chosen(self.stream_of(queue), self.match, self.ignore)

    def login(self) -> tuple[str, str]:
        """The user and the password, each empty if there is none."""
        password = self.password.reveal() if self.password else self.url.password
        return self.username or self.url.username, password

    def secrets(self) -> list[str]:
        """What must be taken out of a client's messages."""
        options = [text for key, text in self.url.options.items() if is_secret(key)]
        passwords = [it.reveal() for it in astuple(self) if isinstance(it, Password)]
        return [*passwords, self.url.password, self.url.quoted_password, *options]


class Kafka(Broker, frozen=True, kw_only=True):
    kind = "kafka"
    schemes = ("kafka",)
    client = "confluent_kafka", "confluent-kafka>=2.10"
    example = "kafka://HOST:9092"
    url_path = ""
    several_hosts = True

    every: Duration = Duration(10)
    partitions: bool = False
    groups: tuple[Text, ...] = ()
    topics: tuple[Text, ...] = ()
    peek: bool = True
    iam: Region | None = None
    settings: dict[Text, ClientSetting] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, value in self.settings.items():
            if value.in_file and is_secret(key):
                raise InputError(
                    f'{key} is a secret: write {{ file = "PATH" }} or {{ env = "NAME" }}'
                )

    def requirements(self) -> list[tuple[str, str, str]]:
        signer = "aws_msk_iam_sasl_signer", "aws-msk-iam-sasl-signer-python>=1.0.2", "msk"
        return super().requirements() + ([signer] if self.iam else [])

    def secrets(self) -> list[str]:
        hidden = [value.reveal() for key, value in self.settings.items() if is_secret(key)]
        return super().secrets() + hidden


class RabbitMQ(Broker, frozen=True, kw_only=True):
    kind = "rabbitmq"
    schemes = "rabbitmq", "rabbitmqs"
    example = "rabbitmq://HOST:15672"

    refresh: Duration = Duration(5)
    token: Secret | None = None
    headers: dict[HeaderName, Header] = field(default_factory=dict)

    @property
    def interval(self) -> float:
        """Polls between two refreshes would repeat the figures, and that causes false alarms."""
        return max(self.every, self.refresh)


class Redis(Broker, frozen=True, kw_only=True):
    kind = "redis"
    schemes = "redis", "rediss"
    client = "redis", "redis>=5"
    example = "redis://HOST:6379/0"
    url_path = "[0-9]{0,9}"
    url_options = r"db|username|password|ssl_\w+"
    several_hosts = True

    lists: tuple[Text, ...] = ()
    master: Text | None = None
    sentinel_password: Password | None = None


class Postgres(Broker, frozen=True, kw_only=True):
    kind = "postgres"
    schemes = "postgres", "postgresql"
    client = "psycopg", "psycopg[binary]>=3.1.4"
    example = "postgres://USER@HOST:5432/DATABASE"
    url_options = r"\w+"
    patience = 1.5

    query: Text
    every: Duration = Duration(10)

    def _has_address(self) -> bool:
        return True  # libpq has many forms, with a socket's folder or with no host at all.

    @property
    def template(self) -> str:
        return self.stream or QUEUE


class Sqs(Broker, frozen=True, kw_only=True):
    kind = "sqs"
    schemes = ("sqs",)
    client = "boto3", "boto3>=1.28"
    example = "sqs://eu-west-1"
    patience = 12

    every: Duration = Duration(30)
    prefix: str = ""
    endpoint: Text | None = None
    refresh: Duration = Duration(60)
    cloudwatch: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.endpoint and not re.fullmatch(r"https?://[^\s/]+(/\S*)?", self.endpoint):
            raise InputError("`endpoint` must be a URL that starts with http:// or https://")
        if self.login()[0] and not self.login()[1]:
            raise InputError("an access key in `username` needs its secret key in `password`")

    def _has_address(self) -> bool:
        return bool(re.fullmatch(r"[a-z0-9-]+", self.url.hosts)) and not self.url.path


BROKERS: tuple[type[Broker], ...] = Kafka, RabbitMQ, Redis, Postgres, Sqs


def _is_host(text: str) -> bool:
    found = _HOST.fullmatch(text)
    return found is not None and 0 < int(found[1] or 1) < 2**16
