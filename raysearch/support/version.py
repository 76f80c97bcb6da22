"""The release, as manifests record it."""

VERSION = "0.1.0"
