"""The OPC UA link: its file, its signals, the check of its nodes, and the connection."""
