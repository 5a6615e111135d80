"""Each file has `cases(quick)`, which time contenders, or `measurements(quick)`, or both."""
