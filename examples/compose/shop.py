"""Orders and a worker on a Redis stream: shop.py URL. Each hour, from minute 10 to 30, it stops."""

import random
import sys
import threading
import time

from redis import Redis

ORDERS_PER_SECOND, CAPACITY = 10, 30
OUTAGE_MINUTES = range(10, 30)


def produce(redis):
    while True:
        time.sleep(random.expovariate(ORDERS_PER_SECOND))
        redis.xadd("orders", {"item": "tea"}, maxlen=100_000)


def main(url):
    redis, opened = Redis.from_url(url), time.monotonic()
    redis.delete("orders")
    redis.xgroup_create("orders", "workers", mkstream=True)
    threading.Thread(target=produce, args=[redis], daemon=True).start()
    while True:
        if (time.monotonic() - opened) // 60 % 60 in OUTAGE_MINUTES:
            time.sleep(1)
            continue
        for _, [(order, _)] in redis.xreadgroup("workers", "one", {"orders": ">"}, 1, block=1000):
            time.sleep(random.expovariate(CAPACITY))
            redis.xack("orders", "workers", order)


if __name__ == "__main__":
    main(sys.argv[1])
