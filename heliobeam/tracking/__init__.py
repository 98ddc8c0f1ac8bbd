"""Where each beam really goes: kinematic models that are learned from spot positions."""
