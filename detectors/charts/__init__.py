"""Control charts, and limits that hold on real feeds."""
