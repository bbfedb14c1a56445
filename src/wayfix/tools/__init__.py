"""The commands, and what they do with dataflows, replays and reports."""
