"""From tables and arrays to time series and endpoints: `read_observations`."""
