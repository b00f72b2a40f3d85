"""The welfare-maximising allocation, as an integer program on HiGHS."""
