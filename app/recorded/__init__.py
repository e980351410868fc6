"""Work on samples that are already recorded: replay, review, backtest and export."""
