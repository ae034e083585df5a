import numpy as np
import pytest

import torchpore as tp


@pytest.mark.parametrize(
    ("measure", "field"),
    [
        (tp.align_sections, lambda result: result.after),
        (tp.porosity_profile, lambda result: result.halves[:, 1]),
        (tp.axis_correlations, lambda result: result.curves[-1].values),
        (tp.moments, lambda result: result.fourth),
        (tp.representative_volume, lambda result: [result.tolerance]),
    ],
)
def test_each_result_is_drawn(berea, measure, field):
    result = measure(tp.Medium(berea[:48, :64, :64], spacing="5um"))
    np.testing.assert_allclose(tp.plot(result).axes[-1].lines[-1].get_ydata(), field(result))
