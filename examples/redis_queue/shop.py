"""A producer, four workers and an exporter around one Redis list: shop.py REDIS_PORT HTTP_PORT.

A job takes the seconds in the key `seconds_per_job`, on average. queuewatch sees none of this,
only the length of the list.
"""

import random
import sys
import threading
import time

from prometheus_client import Gauge, start_http_server
from redis import Redis

ORDERS_PER_SECOND = 60
WORKERS = 4


def produce(redis, rng):
    due = time.monotonic()
    while True:
        due += rng.expovariate(ORDERS_PER_SECOND)
        time.sleep(max(0, due - time.monotonic()))
        redis.lpush("orders", "an order")


def work(redis, rng):
    while True:
        if redis.brpop("orders", timeout=1):
            time.sleep(rng.expovariate(1 / float(redis.get("seconds_per_job"))))


def main(redis_port, http_port):
    redis = Redis("127.0.0.1", redis_port)
    length = Gauge("redis_list_length", "Jobs waiting.", ["list"])
    length.labels("orders").set_function(lambda: redis.llen("orders"))
    start_http_server(http_port, "127.0.0.1")
    for seed in range(WORKERS):
        threading.Thread(target=work, args=(redis, random.Random(seed)), daemon=True).start()
    produce(redis, random.Random(WORKERS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
