"""The simulated plant behind an OPC UA server, to try `operate` on."""
