"""Whether this process is still running plain Python for want of compiled code."""

from sagedoa.compiler import entries


def is_compiling() -> bool:
    """Then each further process would begin to compile the same code."""
    variants = [variant for entry in entries._entries for variant in entry.variants.values()]
    return any(variant.plain_seconds and not variant.is_on_disk() for variant in variants)
