"""From hrefs to pixels on a square metric grid: mosaics, RPCs, nodata and limits."""
