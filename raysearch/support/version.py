"""The release, as manifests and the package's metadata record it."""

VERSION = "0.3.0"
