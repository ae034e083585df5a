"""From a pore space to a network."""

import inspect
from typing import Any

from torchpore.core.arguments import check_choice
from torchpore.core.medium import MediumLike
from torchpore.core.network import Network
from torchpore.networks.watershed import watershed_network


def extract_network(medium: MediumLike, *, method: str = "watershed", **options: Any) -> Network:
    """Reduce a pore space to pores and throats with their conductances.

    Parameters
    ----------
    medium : Medium or array
        A volume with cubic voxels; ``"watershed"`` also takes a 2-D micromodel. A soft medium is cut at one half,
        and what lies outside a mask is solid. The network ends at the faces of the box, even if it is periodic.
    method : {"watershed", "skeleton"}
        ``"watershed"`` makes a pore of each basin of the distance map, and integrates conductances over the real
        cross-sections. ``"skeleton"`` thins the pore space to nodes and links, with hydraulic radii.
    **options
        For ``"watershed"``: ``smoothing`` (0.4), the blur of the distance map, and ``peak_radius`` (4), the reach
        within which a pore's centre is the deepest point; both in voxels. Larger values give fewer pores.

    References
    ----------
    Gostick, "Versatile and efficient pore network extraction method using marker-based watershed segmentation" (2017).

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> duct = np.zeros((20, 8, 8), bool)
    >>> duct[:, 2:6, 2:6] = True
    >>> tp.extract_network(tp.Medium(duct, spacing="1um"))
    Network(pores=1, boundary_pores=2, throats=2, porosity=0.25, size=20 µm × 8 µm × 8 µm)
    """
    extract: Any = watershed_network
    if check_choice(method, ("watershed", "skeleton"), name="method") == "skeleton":
        from torchpore.networks.skeleton import skeleton_network

        extract = skeleton_network
    for option in options:
        check_choice(option, list(inspect.signature(extract).parameters)[1:], name=f"{method} option")
    return extract(medium, **options)
