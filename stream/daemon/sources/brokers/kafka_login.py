"""The settings of Kafka's client, and the refusal of those that cannot work."""

import re
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, libversion
from confluent_kafka.admin import AdminClient

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.brokers import Kafka
from queuewatch.stream.daemon.sources.brokers.contract import explain

_WITH_PASSWORD = "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"
_MECHANISMS = *_WITH_PASSWORD, "OAUTHBEARER", "GSSAPI"
_IAM_PORT = re.compile(r"\.amazonaws\.com(\.cn)?:9[01]98\b")
_WITH_IAM = 0x020D0000  # Before 2.13, an admin client does not wait for its first token.
_USE_IAM = 'for MSK with IAM, set iam = "REGION"'
# The client checks its settings in order. This last one stops it before it starts anything.
_LAST = "queuewatch.end.of.settings"


def client_settings(spec: Kafka) -> dict[str, Any]:
    """What librdkafka is given, or `InputError`."""
    given = {key: value.reveal() for key, value in spec.settings.items()}
    if "sasl.mechanisms" in given:
        given["sasl.mechanism"] = given.pop("sasl.mechanisms")
    user, password = spec.login()
    settings: dict[str, Any] = {"bootstrap.servers": spec.url.hosts, "client.id": "queuewatch"}
    if user:
        settings |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN"}
        settings |= {"sasl.username": user, "sasl.password": password}
    if spec.iam or given.get("sasl.mechanism") == "OAUTHBEARER":
        settings |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER"}
    settings |= given
    if problem := _login_problem(spec, settings):
        raise InputError(problem)
    try:
        AdminClient({**settings, _LAST: ""})
    except (KafkaException, TypeError, ValueError) as error:
        if _LAST not in (said := words_of(error)):
            raise InputError(f"settings: {explain(said, spec)}") from None
    return settings | ({"oauth_cb": partial(_iam_token, spec.iam)} if spec.iam else {})


def words_of(error: Any) -> str:
    error = error.args[0] if isinstance(error, KafkaException) else error
    words = str(error.str() if isinstance(error, KafkaError) else error)
    # Without its timings, an error that repeats is logged only once.
    return re.sub(r" \(after \d+ms.*", "", words)


def _login_problem(spec: Kafka, settings: dict[str, Any]) -> str:
    mechanism = settings.get("sasl.mechanism", "GSSAPI")
    with_sasl = settings.get("security.protocol", "").lower().startswith("sasl_")
    oidc = settings.get("sasl.oauthbearer.method", "").lower() == "oidc"
    if spec.iam and libversion()[1] < _WITH_IAM:
        return "`iam` needs confluent-kafka 2.13 or later"
    if spec.iam:
        fits = with_sasl and mechanism == "OAUTHBEARER" and not oidc
        return "" if fits else "`iam` is a login of its own: take the other out of `settings`"
    if mechanism == "AWS_MSK_IAM" or _IAM_PORT.search(spec.url.hosts):
        return _USE_IAM
    if not with_sasl:
        return ""
    if mechanism not in _MECHANISMS:
        return f"sasl.mechanism must be one of {', '.join(_MECHANISMS)}"
    has_login = settings.get("sasl.username") and settings.get("sasl.password")
    if mechanism in _WITH_PASSWORD and not has_login:
        return f"{mechanism} needs a `username` and a `password`"
    unsecured = settings.get("enable.sasl.oauthbearer.unsecure.jwt", "false") != "false"
    issuers = "sasl.oauthbearer.token.endpoint.url", "sasl.oauthbearer.metadata.authentication.type"
    if mechanism == "OAUTHBEARER" and not (unsecured or (oidc and any(map(settings.get, issuers)))):
        return f'OAUTHBEARER needs "sasl.oauthbearer.method" = "oidc" and {issuers[0]}; {_USE_IAM}'
    return ""


def _iam_token(region: str, _: str) -> tuple[str, float]:
    """A token that is signed with whatever credentials boto3 finds, and its expiry in seconds."""
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

    try:
        token, expiry = MSKAuthTokenProvider.generate_auth_token(region)
    except AttributeError:  # How the signer takes a lack of credentials.
        raise KafkaException("no AWS credentials were found") from None
    return token, expiry / 1_000
