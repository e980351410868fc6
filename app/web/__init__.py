"""The daemon's HTTP server and live page, and the replay report that shares its drawing."""
