#!/bin/sh
# Installs what is missing of QGIS and the libraries, on Debian or Ubuntu.
set -eu

# Without OpenBLAS, Debian's numpy falls back on the slow reference BLAS.
wanted="qgis python3-qgis qgis-providers python3-scipy python3-shapely python3-pyproj
    python3-rasterio python3-matplotlib python3-venv libopenblas0-pthread xvfb xauth
    fonts-dejavu-core ca-certificates git make $*"

if ! command -v dpkg-query >/dev/null; then
    echo "Not Debian or Ubuntu: assuming that QGIS and its Python libraries are installed." >&2
    exit 0
fi

missing=
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing:$missing"
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
# One unreachable third-party source must not stop the rest.
$as_root apt-get update -qq || true
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends $missing >/dev/null
