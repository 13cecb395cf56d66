"""Leaves llvmlite out where the C library is musl, as on Alpine. It has no wheel there, and no marker can say so."""

from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging import tags


class Dependencies(MetadataHookInterface):
    """They are listed in pyproject.toml."""

    def update(self, metadata: dict[str, Any]) -> None:
        """For the system that builds the package."""
        on_musl = any(tag.platform.startswith("musllinux") for tag in tags.sys_tags())
        metadata["dependencies"] = self.config["dependencies"] + ([] if on_musl else self.config["unless-musl"])
