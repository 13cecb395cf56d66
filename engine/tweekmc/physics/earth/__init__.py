"""The real Earth around a station: `geodesic` lays out a path, `geomagnetism` gives its field, `firi` its night."""
