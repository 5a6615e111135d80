"""`hoi-jax info`."""

import sys


def info() -> None:
    """Show the devices, versions, precision and memory budget."""
    from ..engine.machine import describe_machine, unused_gpu_warning

    for label, text in describe_machine().items():
        print(f"{label:<10} {text}")
    if warning := unused_gpu_warning():
        print(f"Warning: {warning}", file=sys.stderr)
