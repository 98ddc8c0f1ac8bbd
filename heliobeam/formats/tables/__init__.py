"""Tables as people save them, and the aim points and flux maps that come as tables."""
