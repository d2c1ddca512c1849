import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.thresholds import count_reached, new_thresholds

count = kernel(count_reached)


@given(st.lists(st.floats(1e-300, 1e300) | st.floats(1, 1.01), max_size=40))
def test_the_count_is_that_of_a_search_on_and_beside_every_threshold(numbers):
    rising = np.sort(np.array(numbers, float))
    values = np.r_[rising, np.nextafter(rising, 0), np.nextafter(rising, np.inf), 0, -0.0, -1, 1.005, np.inf]
    thresholds = new_thresholds(rising)
    assert [count(thresholds, value) for value in values] == rising.searchsorted(values, "right").tolist()
