"""The closed loop at a plant: the OPC UA link, the run log, the live page, an emulated plant."""
