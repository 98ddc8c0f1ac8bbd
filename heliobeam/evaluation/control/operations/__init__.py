"""The protocol `control_operations`: the controller on ordinary bad days."""
