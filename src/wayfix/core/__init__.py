"""What everything else stands on: geometry, messages, settings, errors, the robot file, and files."""
