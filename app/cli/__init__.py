"""The command line. A command imports what is slow to load only when it runs."""
