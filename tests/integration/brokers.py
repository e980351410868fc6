"""Real brokers on free loopback ports, each for the length of a `with` block."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import urllib.request
from base64 import b64encode
from contextlib import contextmanager
from pathlib import Path

from examples.redis_queue.servers import PATIENCE, running, wait_for
from tests.daemons import free_port

PASSWORD = "s3 cr/et@p4ss"
KAFKA_JARS = Path(__file__).parents[2] / "build" / "kafka"
# Debian keeps these off the path, or puts a wrapper there that changes to the service's user.
RABBITMQ = shutil.which("rabbitmq-server", path="/usr/lib/rabbitmq/bin") or "rabbitmq-server"
POSTGRES = str(max(Path("/usr/lib/postgresql").glob("*/bin/postgres"), default="postgres"))
NATS = shutil.which("nats-server", path="/usr/sbin") or "nats-server"
# boto3 must never look for real credentials.
AWS = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}


def wait_for_port(port):
    wait_for(f"port {port}", lambda: socket.create_connection(("127.0.0.1", port)).close() or True)


def certificate(folder):
    """The path of a new self-signed certificate for 127.0.0.1, in one file with its key."""
    flags = "-x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = "openssl", "req", *flags.split(), "-keyout", "-"
    made = subprocess.run(command, check=True, capture_output=True)
    (folder / "server.pem").write_bytes(made.stdout)
    return folder / "server.pem"


@contextmanager
def redis_server(folder, port, *settings):
    """Yields its process."""
    flags = "--bind", "127.0.0.1", "--port", port, "--save", "", *settings
    with running(folder, "redis-server", *flags) as process:
        wait_for_port(port)
        yield process


@contextmanager
def rabbitmq_server(folder, refresh, metrics=None, settings=""):
    """Yields its AMQP and management ports. Its figures change every `refresh` whole seconds.

    If `metrics` is a port, its Prometheus plugin listens there.
    """
    amqp, management, mapper, cluster = (free_port() for _ in range(4))
    folder.mkdir(parents=True, exist_ok=True)
    plugins, exporter = "rabbitmq_management", ""
    if metrics:
        plugins += ",rabbitmq_prometheus"
        exporter = f"prometheus.tcp.ip = 127.0.0.1\nprometheus.tcp.port = {metrics}"
    (folder / "plugins").write_text(f"[{plugins}].")
    (folder / "rabbitmq.conf").write_text(f"""
        listeners.tcp.default = 127.0.0.1:{amqp}
        management.tcp.ip = 127.0.0.1
        management.tcp.port = {management}
        collect_statistics_interval = {1000 * refresh}
        management.sample_retention_policies.global.minute = {refresh}
        management.sample_retention_policies.basic.minute = {refresh}
        management.sample_retention_policies.detailed.10 = {refresh}
        {exporter}
        {settings}
    """)
    environment = {
        "HOME": folder,
        "ERL_EPMD_PORT": mapper,
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "RABBITMQ_NODENAME": "queuewatch@localhost",
        "RABBITMQ_DIST_PORT": cluster,
        "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
        "RABBITMQ_MNESIA_BASE": folder / "data",
        "RABBITMQ_LOG_BASE": folder,
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none "
        "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
    }
    settings = [f"{name}={value}" for name, value in environment.items()]
    with running(folder / "epmd", "epmd", "-address", "127.0.0.1", "-port", mapper):
        wait_for_port(mapper)
        with running(folder, "env", *settings, RABBITMQ):
            wait_for("RabbitMQ", lambda: manage(management, "GET", "overview"))
            wait_for_port(amqp)
            yield amqp, management


def manage(port, method, path, document=None):
    """Ask RabbitMQ's management API, as its default administrator."""
    headers = {
        "Authorization": f"Basic {b64encode(b'guest:guest').decode()}",
        "Content-Type": "application/json",
    }
    body = None if document is None else json.dumps(document).encode()
    url = f"http://127.0.0.1:{port}/api/{path}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(
        urllib.request.Request(url, body, headers, method=method), None, PATIENCE
    ) as answer:
        return json.loads(answer.read() or "null")


@contextmanager
def postgres_server(primary=None):
    """Yields its port. The user `owner` has `PASSWORD`. PostgreSQL refuses to run as root.

    Given the URL of a `primary`, it is a replica of that.
    """
    port = free_port()
    as_user = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:
            shutil.chown(folder, "nobody")
            as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        initdb = Path(shutil.which(POSTGRES)).resolve().with_name("initdb")
        flags = "--username=owner --pwfile=password --auth=scram-sha-256 --encoding=UTF8 --no-sync"
        command = [*as_user, initdb, "data", *flags.split()]
        if primary:
            flags = "--pgdata=data --write-recovery-conf --checkpoint=fast --no-sync"
            command = [*as_user, initdb.with_name("pg_basebackup"), "-d", primary, *flags.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        flags = "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"
        with running(folder, *as_user, POSTGRES, *flags):
            log = folder / "output.log"
            wait_for("PostgreSQL", lambda: "is ready to accept" in log.read_text())
            yield port


@contextmanager
def kafka_server(folder):
    """Yields an open port, a port with TLS and SASL, and the certificate of that one.

    There the user `watcher` has `PASSWORD` for PLAIN, and may do nothing until it is allowed to.
    For OAUTHBEARER it takes any token that is not signed.
    """
    plain, guarded, controller = (free_port() for _ in range(3))
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{guarded}"
    security = "org.apache.kafka.common.security"
    folder.mkdir(parents=True, exist_ok=True)
    pem = certificate(folder)
    (folder / "server.properties").write_text(f"""
        process.roles=broker,controller
        node.id=1
        controller.quorum.voters=1@127.0.0.1:{controller}
        controller.listener.names=CONTROLLER
        listeners={listeners},CONTROLLER://127.0.0.1:{controller}
        advertised.listeners={listeners}
        listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
        ssl.keystore.type=PEM
        ssl.keystore.location={pem}
        sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
        listener.name.sasl_ssl.oauthbearer.sasl.jaas.config=\\
            {security}.oauthbearer.OAuthBearerLoginModule \\
            required unsecuredLoginStringClaim_sub="broker";
        listener.name.sasl_ssl.plain.sasl.jaas.config={security}.plain.PlainLoginModule \\
            required user_watcher="{PASSWORD}";
        listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={security}.scram.ScramLoginModule \\
            required;
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
        super.users=User:ANONYMOUS
        log.dirs=data
        log.index.size.max.bytes=4096
        log.cleaner.enable=false
        offsets.topic.num.partitions=1
        offsets.topic.replication.factor=1
        transaction.state.log.num.partitions=1
        transaction.state.log.replication.factor=1
        transaction.state.log.min.isr=1
        group.initial.rebalance.delay.ms=0
    """)
    java = "java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", KAFKA_JARS / "*"
    command = "kafka.tools.StorageTool format -c server.properties -t cXVldWV3YXRjaC10ZXN0cw"
    subprocess.run([*java, *command.split()], cwd=folder, check=True, capture_output=True)
    with running(folder, *java, "kafka.Kafka", "server.properties") as process:
        wait_for("Kafka", lambda: "Kafka Server started" in (folder / "output.log").read_text())
        try:
            yield plain, guarded, pem
        finally:
            process.kill()  # An orderly stop takes many seconds.


@contextmanager
def nats_server(folder, *flags):
    """Yields its port for clients, and that for monitoring."""
    ports = free_port(), free_port()
    where = "--addr", "127.0.0.1", "--port", ports[0], "--http_port", ports[1]
    with running(folder, NATS, "--jetstream", "--store_dir", "data", *where, *flags):
        for port in ports:
            wait_for_port(port)
        yield ports


@contextmanager
def moto_server(folder):
    """Yields the URL of a stand-in for AWS."""
    port = free_port()
    with running(
        folder, sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port
    ):
        wait_for_port(port)
        yield f"http://127.0.0.1:{port}"
