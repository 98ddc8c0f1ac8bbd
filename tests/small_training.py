"""The arguments that cut a training command down to seconds."""

_SIZES = {
    "validations": 1,
    "batch_size": 2,
    "heliostats": 2,
    "traced": 2,
    "variety": 2,
    "validation_scenes": 16,
    "measured_heliostats": 1,
    "validation_heliostats": 1,
    "batches": 1,
}


def small(steps, settings=_SIZES):
    """For every stage, or for one stage that has these `settings`."""
    sizes = (f"settings.{key}={value}" for key, value in _SIZES.items() if key in settings)
    return [f"steps={steps}", *sizes]
