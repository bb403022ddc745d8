"""The lifetime table, its reader and the bundled data sets."""
