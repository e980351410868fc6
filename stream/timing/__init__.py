"""From samples at uneven times to points on a grid, and whether a feed is alive."""
