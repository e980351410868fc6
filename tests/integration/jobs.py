"""What real Celery and RQ workers import and run."""

import os

from celery import Celery


def application(url):
    made = Celery("jobs", broker=url)
    made.conf.task_default_queue = "emails"
    return made


celery = application(os.environ.get("JOBS_BROKER", "memory://"))


def work():
    pass


celery.task(name="work")(work)
