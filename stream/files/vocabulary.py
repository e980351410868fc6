"""What the names of columns usually mean. A name is only ever a hint beside the cells' contents."""

from queuewatch.stream.files.names import words


def word_set(text: str) -> frozenset[str]:
    """The words in `text`."""
    return frozenset(text.split())


TIME = word_set(
    """
    time timestamp datetime date ts t epoch unixtime unix when ds dt at clock
    zeit zeitstempel zeitpunkt uhrzeit datum heure temps horodatage fecha hora tiempo tijd
    """
)
# Words that may stand beside one of TIME without making it a measurement, as `busy_time` is.
CLOCK = TIME | word_set(
    """
    stamp utc gmt local iso s sec secs second seconds ms millis milliseconds us ns in of and
    event sample log record recorded created observed measured scrape sim simulation
    """
)
ELAPSED = word_set("second seconds sec secs min minute minutes hour hours day days elapsed")
INDEX = word_set("index idx id row rownum no nr unnamed step tick")
LABEL = word_set("label labels anomaly anomalous outlier incident changepoint")
VALUE = word_set("value values val v y wert valeur valor")
# Words that say that a number is work waiting, and words that a length may also have.
BACKLOG = word_set(
    """
    length len lag depth backlog waiting pending queued ready unacked unacknowledged unprocessed
    outstanding inflight dead dlq
    """
)
LENGTH = BACKLOG | VALUE | word_set("size messages queue")
# Words that say that a number which only grows is a running count, and words that only hint it.
COUNTER = word_set(
    """
    counter cumulative cum offset offsets seq seqno sequence serial uptime processed handled served
    consumed produced published delivered acked acks sent received enqueued dequeued completed
    completions finished done arrived arrivals departures
    """
)
SUM = word_set("total count sum requests bytes in out")
# What is numbered one by one: `job`, `job_id`, `jobid`.
NUMBERED = word_set("job task request req message msg event order ticket call user trace p u")
METRIC = word_set("series metric name target")
VAGUE = word_set("name target")
# Columns that name a stream even when they hold only one name.
STREAM = METRIC | word_set("stream queue topic station")
# Columns that tell streams apart.
SOURCE = STREAM | word_set(
    """
    host hostname instance node pod server service group partition shard cluster region item
    """
)
# Columns that tell streams apart even though they hold numbers.
PART = word_set("partition shard id")
REMARK = word_set(
    "status state note notes comment comments remark remarks severity level unit weekday"
)
# Text that says what happened at one sample, unless the rows show that it names streams.
DETAIL = word_set("url uri path message msg text error trace request user agent id uuid")
# In Kafka's tables, who has a partition at present. It is the same queue when that changes.
MEMBER = word_set("consumer client id host owner")
TOTAL = word_set("total totals sum average avg mean min max count rows summe gesamt totaal totale")
ARRIVAL = word_set("arrival arrivals arrive arrived enqueue enqueued queued entered entry")
DEPARTURE = word_set("departure departures depart departed dequeue dequeued exit left")
SUBMIT = word_set("submit submitted submission create created creation opened received")
START = word_set("start started begin")
END = word_set("end ended stop finish finished complete completed completion done closed resolved")
REMOVAL = word_set("deletion deleted removal removed termination terminated")


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether any word of `name` is in `vocabulary`."""
    return not vocabulary.isdisjoint(words(name))


def consists_of(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether `name` has words other than numbers, and they are all in `vocabulary`."""
    own = {word for word in words(name) if not word.isdigit()}
    return bool(own) and own <= vocabulary


def id_words(name: str) -> list[str]:
    """The words of a name, with `itemid` and `itemID` as `item` and `id`."""
    own = words(name)
    joined = own and own[-1].endswith("id") and own[-1][:-2] in SOURCE | NUMBERED
    return [*own[:-1], own[-1][:-2], "id"] if joined else own


def is_id_name(name: str) -> bool:
    """Whether `name` says that its numbers identify things, and measure nothing."""
    return id_words(name)[-1:] == ["id"] and not mentions(name, BACKLOG)


def is_part_name(name: str) -> bool:
    """Whether a column of numbers is named like `partition`, `queue_id` or `itemid`."""
    own = {word for word in id_words(name) if not word.isdigit()}
    return bool(own & PART and own & SOURCE) and own <= PART | SOURCE


def is_time_name(name: str) -> bool:
    """Whether `name` says that the column is the clock: `Time (UTC)`, but not `wait_time`."""
    return mentions(name, TIME) and consists_of(name, CLOCK)
