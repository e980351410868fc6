"""What the names of columns usually mean. A name is only ever a hint beside the cells' contents."""

from queuewatch.stream.files.names import words


def word_set(text: str) -> frozenset[str]:
    """The words in `text`."""
    return frozenset(text.split())


TIME = word_set(
    """
    time timestamp datetime date ts t epoch unixtime unix when ds dt at
    zeit zeitstempel zeitpunkt uhrzeit datum heure temps horodatage fecha hora tiempo tijd
    """
)
# Words that may stand beside one of TIME without making it a measurement, as `busy_time` is.
CLOCK = TIME | word_set(
    """
    stamp utc gmt local iso s sec secs second seconds ms millis milliseconds us ns in of and
    event sample log record recorded created observed measured scrape sim simulation clock
    """
)
ELAPSED = word_set("second seconds sec secs min minute minutes hour hours day days elapsed")
INDEX = word_set("index idx id row rownum no nr unnamed step tick")
LABEL = word_set("label labels anomaly anomalous outlier incident changepoint")
VALUE = word_set("value values val v y wert valeur valor")
LENGTH = VALUE | word_set("length len lag depth backlog size messages waiting pending queued queue")
METRIC = word_set("series metric name target")
# Columns that name a stream even when they hold only one name.
STREAM = METRIC | word_set("stream queue topic station")
# Columns that tell streams apart.
SOURCE = STREAM | word_set(
    "host hostname instance node pod server service group partition shard cluster region"
)
# Columns that tell streams apart even though they hold numbers.
PART = word_set("partition shard id")
REMARK = word_set(
    "status state note notes comment comments remark remarks severity level unit weekday"
)
TOTAL = word_set("total totals sum average avg mean min max count rows summe gesamt totaal totale")
ARRIVAL = word_set("arrival arrivals arrive arrived enqueue enqueued queued entered entry")
DEPARTURE = word_set("departure departures depart departed dequeue dequeued exit left")
START = word_set("start started begin created submitted opened received")
END = word_set("end ended stop finish finished completed done closed resolved")


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether any word of `name` is in `vocabulary`."""
    return not vocabulary.isdisjoint(words(name))


def consists_of(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether `name` has words other than numbers, and they are all in `vocabulary`."""
    own = {word for word in words(name) if not word.isdigit()}
    return bool(own) and own <= vocabulary


def is_time_name(name: str) -> bool:
    """Whether `name` says that the column is the clock: `Time (UTC)`, but not `wait_time`."""
    return mentions(name, TIME) and consists_of(name, CLOCK)
