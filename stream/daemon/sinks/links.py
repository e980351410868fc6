"""Where a message sends its reader."""

from dataclasses import dataclass
from urllib.parse import quote


@dataclass
class Links:
    """Addresses on the live page. They are empty without a `public_url`, which a reload may set."""

    public_url: str = ""

    def page(self) -> str:
        return self.public_url and f"{self.public_url.rstrip('/')}/"

    def stream(self, name: str) -> str:
        return self.public_url and f"{self.page()}#stream={quote(name, safe='', errors='replace')}"
