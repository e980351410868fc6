"""What a feed is expected to do: one steady level, or a usual week."""
