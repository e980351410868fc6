#!/bin/sh
# Replay a recorded feed: as a table, as JSON with a report, and in two halves through stored state.
# It writes its files in the current folder. Use your own export in place of feed.csv.
set -eu

# Five hours of an M/M/1 queue whose arrival rate goes from 0.6 to 0.8 and back.
queuewatch simulate --output feed.csv
queuewatch replay feed.csv

queuewatch replay feed.csv --json --report report.html >events.jsonl

# The first half teaches the folder `state`. The second half, or a daemon, goes on from there.
head -n 36001 feed.csv | queuewatch replay - --json --state state >halves.jsonl
sed '2,36001d' feed.csv | queuewatch replay - --json --state state >>halves.jsonl
cmp events.jsonl halves.jsonl
echo "The two halves gave the events of the whole."
