"""From amplitudes to a spectrum, and from its sums to peaks, levels and error bars."""
