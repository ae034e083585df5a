import numpy as np
import pytest

import torchpore as tp


def test_a_warning_names_the_line_that_called_the_package():
    with pytest.warns(tp.TorchporeWarning, match="falls only to") as caught:
        tp.axis_correlations(np.tri(32, dtype=bool), max_lag=2)
    assert {warning.filename for warning in caught} == {__file__}
