"""What a source that is far from its configured noise does to the covariance before that shows.

For a source's first samples the adaptive filter carries the part of the covariance that comes from that
source's noise. If the noise then proves k times larger or smaller, so is that part, exactly.
"""

from nav.compiler import kernel
from nav.kernels.errors import transport
from nav.kernels.kalman import joseph
from nav.kernels.rows import accumulate, assign, clear
from nav.kernels.vector import Quaternion
from nav.kernels.workspace import Nav

_SAMPLES = 30


@kernel
def begin_noise_scaling(nav: Nav, index: int) -> None:
    """At a source's first sample, unless another source is being rescaled."""
    matching = nav.state.matching
    if nav.state.sources[index].residuals == 0 and matching.rescaled_source < 0:
        matching.rescaled_source = index
        for i in range(nav.config.dimension):
            clear(nav.config.dimension, nav.state.noise_share[i])


@kernel
def follow_update(nav: Nav, index: int, turn: Quaternion) -> None:
    """Put the share through the update that the covariance has just had."""
    update, matching = nav.update, nav.state.matching
    for row in range(update.count):
        clear(nav.config.dimension, update.cross[row])
        for k in range(nav.config.dimension):
            accumulate(
                nav.config.dimension, update.cross[row], update.sensitivity[row, k], nav.state.noise_share[k]
            )
        if index != matching.rescaled_source:
            update.noise[row, row] = 0.0
    joseph(nav.config.dimension, update, nav.state.noise_share)
    if nav.config.spherical:
        transport(nav.config.dimension, nav.state.noise_share, nav.state.x, update.correction, turn)


@kernel
def rescale_noise_share(nav: Nav, index: int) -> None:
    """After each sample of a source, whether it was fused or not."""
    matching, source, update = nav.state.matching, nav.state.sources[index], nav.update
    if index != matching.rescaled_source:
        return
    growth = 0.0
    for row in range(update.count):
        growth += update.variance[row] * source.noise_scale[row] / source.variance[row] / update.count
    if abs(growth - 1) > 1e-12:  # both ways, or an estimate that wavered would ratchet the covariance up
        for i in range(nav.config.dimension):
            accumulate(nav.config.dimension, nav.state.covariance[i], growth - 1, nav.state.noise_share[i])
            assign(nav.config.dimension, nav.state.noise_share[i], growth, nav.state.noise_share[i])
    if source.residuals >= _SAMPLES:
        matching.rescaled_source = -1
