"""The run log: every observation and command, their replay, and its report."""
