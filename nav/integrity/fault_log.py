"""The record of what has gone wrong, by sensor and cause."""

from nav.compiler import kernel
from nav.kernels.layout import HEALTH_NEWS
from nav.kernels.workspace import Nav


@kernel
def record_fault(nav: Nav, index: int, cause: int, level: int, value: int, size: float) -> None:
    """Count one sample of a source against a cause. The entry keeps the worst that it has seen."""
    state = nav.state
    fault = state.fault_log[index, cause]
    if fault.count == 0 or level > fault.level:
        fault.time, fault.level, fault.value, fault.worst = state.time, level, value, size
    elif level == fault.level and abs(size) > abs(fault.worst):
        fault.value, fault.worst = value, size
    fault.count += 1
    if level > state.worst_fault:
        state.worst_fault = level
        nav.news |= HEALTH_NEWS
