"""GeoPackages through SQLite itself, which is quick, reports every failure and has transactions."""
